"""What the checks of a fit found, and what they could not look at."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Report:
    """`findings` are sentences. `passed` and `skipped` name checks, such as "the stress law".

    `widening` is the finding, if any, that only makes intervals too wide, and by what factor.
    """

    findings: list[str] = field(default_factory=list)
    passed: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    widening: tuple[str, float] | None = None

    def add(self, subject: str, finding: str | None) -> None:
        """Record a check that the data allowed."""
        if finding is None:
            self.passed.append(subject)
        else:
            self.findings.append(finding)

    def run(self, subject: str, check: Callable[[], str | None], possible: bool | np.bool_) -> bool:
        """Run a check if the data make it `possible`, and say whether it found a misfit."""
        if not possible:
            self.skipped.append(subject)
            return False
        self.add(subject, finding := check())
        return finding is not None

    @property
    def biases(self) -> list[str]:
        """The findings that can put a real life outside its interval."""
        return [x for x in self.findings if self.widening is None or x != self.widening[0]]

    def lines(self) -> list[str]:
        """Say how far the absence of a finding goes."""
        lines = []
        if self.passed:
            lines.append(f"No misfit seen in: {'; '.join(self.passed)}")
        unchecked = [*self.skipped, "anything beyond the range of the data"]
        return [*lines, f"Not checked: {'; '.join(unchecked)}"]

"""The package's errors and warnings."""

import os
import warnings

from pathlib import Path


class DataError(ValueError):
    """The data cannot be used as they are. The message names the row or column."""


class DataWarning(UserWarning):
    """Part of the data was skipped, or may not mean what was read."""


class IdentifiabilityWarning(UserWarning):
    """The data cannot determine a parameter, so its posterior reflects its prior."""


class ExtrapolationWarning(UserWarning):
    """The answer rests on something that the data have not shown."""


class UnreliableEstimateWarning(UserWarning):
    """A fit or an estimate should not be trusted. The message says why."""


class MisfitWarning(UnreliableEstimateWarning):
    """The model does not describe the data, so its predictions are wrong."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first caller outside this package."""
    warnings.warn(message, category, skip_file_prefixes=(f"{Path(__file__).parents[1]}{os.sep}",))

"""Say in a few words what each parameter of a model means."""

from collections.abc import Collection, Mapping
from itertools import permutations

from pymc_degradation.parts._internal import correlation_name

_OF_THRESHOLD = {
    "threshold_loc": "typical level at which a unit fails",
    "threshold_scale": "how much that level differs between units",
}


def with_populations(meanings: Mapping[str, str], on_log: Collection[str]) -> dict[str, str]:
    """Add those that there are once parameters differ between units, some of them `on_log`."""
    more = {
        correlation_name(a, b): f"how a unit's {a} goes with its {b}"
        for a, b in permutations(meanings, 2)
    }
    for name, meaning in meanings.items():
        more[f"{name}_loc"] = f"{meaning}, for a typical unit"
        more[f"{name}_scale"] = (
            f"deviation of {'the log of ' * (name in on_log)}{name} between units"
        )
    return {**more, **_OF_THRESHOLD, **meanings}

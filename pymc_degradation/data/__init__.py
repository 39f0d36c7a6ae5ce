"""Tables in, validated data out."""

from pymc_degradation.data._lifetimes import Lifetimes, read_lifetimes
from pymc_degradation.data._paths import Paths
from pymc_degradation.data._read_paths import read_paths

__all__ = ["Lifetimes", "Paths", "read_lifetimes", "read_paths"]

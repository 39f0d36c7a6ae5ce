"""What the other folders take from this one, besides the public names."""

from pymc_degradation.plots._axes import as_png, caption
from pymc_degradation.plots._decisions import plot_flatness
from pymc_degradation.plots._specimens import plot_specimens

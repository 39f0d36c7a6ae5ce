"""What the other folders take from this one, besides the public names."""

from pymc_degradation.models._machinery.process import ProcessModel

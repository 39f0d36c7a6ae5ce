"""A model of a destructive test on one data set."""

from abc import abstractmethod

import numpy as np
import xarray as xr

from pymc_degradation.data import Paths
from pymc_degradation.evidence._internal import Fingerprint
from pymc_degradation.fitting._model import ModelOnData
from pymc_degradation.parts._internal import Specimens
from pymc_degradation.sampling._internal import Options


class SpecimenModel(ModelOnData[Paths]):
    specimens: Specimens
    other_questions = (
        "A destructive test follows no unit over time; ask for lifetime() or thermal_index()."
    )

    @abstractmethod
    def refit(self, rows: np.ndarray, rng: np.random.Generator, options: Options) -> xr.DataTree:
        """Sample again, on some of the specimens."""

    @property
    def sign(self) -> float:
        """1 if the level tends to rise, and -1 if it tends to fall."""
        return self.specimens.dynamics.curve.sign

    def fingerprint(self) -> Fingerprint:
        return self.specimens.fingerprint()

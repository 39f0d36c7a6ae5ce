"""All that a fit, and the answers behind it, know of a model."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol, Self

import numpy as np
import pymc as pm
import xarray as xr

from pymc_degradation._base.tensors import Numeric
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.distributions._internal import ScalarLaw
from pymc_degradation.parts._internal import Fleet, FleetFailures, Params, Readings, Specimens
from pymc_degradation.priors._internal import Priors
from pymc_degradation.results._answers import Answers
from pymc_degradation.results._posterior import Posterior
from pymc_degradation.results._report import Report
from pymc_degradation.results._storage import Description
from pymc_degradation.sampling._internal import Options, Sampler
from pymc_degradation.stress._internal import StressDesign


class AppliedModel(Protocol):
    """A model on one data set, as `Fit` sees it. `priors` has every parameter's."""

    name: str
    stress: StressDesign
    priors: Priors

    @property
    def data(self) -> Paths | Lifetimes: ...

    def answers(self, posterior: Posterior) -> Answers: ...

    def cheapest(self, model: pm.Model) -> pm.Model:
        """Return the same density as that of the fit's `model`, in the form that costs least."""

    def unidentified(self) -> list[str]:
        """Say what bears on life that data of this design cannot tell."""

    def doubts_before(self) -> list[Warning]: ...

    def doubts_after(self, posterior: Posterior) -> list[Warning]: ...

    def notes(self, posterior: Posterior) -> list[str]:
        """Say what a reader of the parameters must know."""

    def cautions(self, posterior: Posterior) -> list[str]:
        """Say what bears on life that these data cannot tell."""

    def description(self) -> Description:
        """Return what a file must hold, besides the data, to make the model again."""


class Remedies(NamedTuple):
    """What to try if the units differ more than a model allows, or their rates change more."""

    spread: str = "try dg.GammaProcess(varying='mu', power=None)"
    bend: str = "fit dg.ModelAverage(), which tries several kinds of bend"
    level: str = bend
    stress: str = "try other stress terms, or leave out a level at which the mechanism changes"

    def after_trying(self, fault: str, advice: str) -> Self:
        """Put a model's own `advice` before the general remedy of one fault."""
        return self._replace(**{fault: f"{advice}, or {getattr(self, fault)}"})


class PathModel(Protocol):
    """What `PathAnswers` takes. Cross-validation fits it again to parts of its readings."""

    name: str
    priors: Priors
    fleet: Fleet
    failures: FleetFailures | None
    remedies: Remedies

    def sampler(self, options: Options) -> Sampler:
        """Return a sampler that runs on the `inputs` of any part of the readings."""

    def inputs(self, readings: Readings) -> dict[str, np.ndarray]: ...

    def check(self, posterior: Posterior, most_units: int) -> Report:
        """Compare the readings with the fit. A costly check may keep to so many units."""

    def must_refit(self, held: np.ndarray) -> list[int]:
        """List the units without whose `held` readings the posterior reaches further than now."""


class FailureMode(Protocol):
    """One way of failing. In its `data`, the units that failed in other ways are survivors."""

    data: Lifetimes
    stress: StressDesign
    priors: Priors
    law: ScalarLaw

    def law_parameters(self, params: Params, log_factor: Numeric) -> tuple[Numeric, ...]:
        """Return those of `law`, for a life exp(log_factor) times as long as at the reference."""


class LifetimeModel(Protocol):
    """What `LifetimeAnswers` takes. `paper` names the scales of its probability plot."""

    name: str
    data: Lifetimes
    stress: StressDesign
    priors: Priors
    paper: str

    @property
    def modes(self) -> Mapping[str, FailureMode]:
        """The modes by name, in order. A model that tells none apart has one, named ""."""

    def refit(self, count: np.ndarray, rng: np.random.Generator, options: Options) -> xr.DataTree:
        """Sample again, with other numbers of units in the rows."""


class SpecimenModel(Protocol):
    """What `SpecimenAnswers` takes."""

    name: str
    specimens: Specimens
    priors: Priors

    def refit(self, rows: np.ndarray, rng: np.random.Generator, options: Options) -> xr.DataTree:
        """Sample again, on some of the specimens."""

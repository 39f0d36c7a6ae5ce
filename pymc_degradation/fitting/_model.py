"""A model's specification, the same model on one data set, and its posterior."""

import copy
import inspect

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import xarray as xr

from numpy.typing import ArrayLike

from pymc_degradation._base import arguments
from pymc_degradation._base.arguments import Record
from pymc_degradation._base.exceptions import Finding, warn_of
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.data._internal import require_paths
from pymc_degradation.evidence._internal import Fingerprint
from pymc_degradation.life._internal import DrawCoords
from pymc_degradation.parts._internal import Domain, Failures, Threshold
from pymc_degradation.priors._internal import Priors, as_positive, checked_priors
from pymc_degradation.sampling._internal import Options
from pymc_degradation.stress._internal import StressDesign, StressTerm, parameter_names

# The package's model classes by name, which is how a saved fit finds its own.
MODEL_CLASSES: dict[str, type["ModelSpec[Any]"]] = {}

_READERS = {Paths: "read_paths", Lifetimes: "read_lifetimes"}


class Posterior(dict[str, np.ndarray]):
    """Every parameter, fixed ones too, as an array of draws by units (or by 1).

    A posterior that is derived from another gets `coords`, which say where its draws come from.
    """

    def __init__(
        self, dataset: xr.Dataset, priors: Priors, coords: DrawCoords | None = None
    ) -> None:
        self._dataset, self._priors = dataset, priors
        self.coords = DrawCoords.of(dataset) if coords is None else coords
        self.size = dataset.sizes["chain"] * dataset.sizes["draw"]
        for name, prior in priors.items():
            if isinstance(prior, float):
                self[name] = np.full((self.size, 1), prior)
        for key, draws in dataset.data_vars.items():
            self[str(key)] = draws.transpose("chain", "draw", ...).to_numpy().reshape(self.size, -1)

    def evenly_spaced(self, count: int) -> dict[str, np.ndarray]:
        """Return exactly `count` draws, which repeat if there are fewer. They lose their labels."""
        return self.take(np.linspace(0, self.size, count, endpoint=False).astype(int))

    def thinned(self, count: int) -> Self:
        """Keep evenly spaced draws of each chain, `count` or a few more in all."""
        step = max(1, self.size // count)
        return self.of_each_chain(slice(None, None, step))

    def of_each_chain(self, draws: np.ndarray | slice) -> Self:
        coords = self.coords.of_each_chain(draws)
        return type(self)(self._dataset.isel(draw=draws), self._priors, coords)

    def under(self, coords: DrawCoords) -> Self:
        """Give the same draws other labels."""
        return type(self)(self._dataset.assign_coords(coords), self._priors, coords)

    def resampled(self, draws: np.ndarray) -> Self:
        """Fill the place of each draw with the one at that position among all the chains'."""
        places = np.divmod(draws.reshape(self.coords.sizes["chain"], -1), self.coords.sizes["draw"])
        chain, draw = (xr.Variable(("chain", "draw"), x) for x in places)
        picked = self._dataset.drop_vars(["chain", "draw"]).isel(chain=chain, draw=draw)
        coords = self.coords.resampled(draws)
        return type(self)(picked.assign_coords(coords), self._priors, coords)

    def of_units(self, positions: np.ndarray) -> Self:
        some = self._dataset.isel(unit=positions, missing_dims="ignore")
        return type(self)(some, self._priors, self.coords)

    def with_units(self, own: xr.Dataset) -> Self:
        """Keep the shared parameters, and take those of other units."""
        shared = [name for name, x in self._dataset.data_vars.items() if x.ndim == 2]
        return type(self)(own.assign(self._dataset[shared]), self._priors, self.coords)

    def within(self, prefix: str) -> Self:
        """Keep the parameters whose names start with `prefix`, without it."""
        names = {x: x.removeprefix(prefix) for x in self if x.startswith(prefix)}
        drawn = {old: new for old, new in names.items() if old in self._dataset}
        priors = {new: self._priors[old] for old, new in names.items() if old not in drawn}
        own = self._dataset[list(drawn)].assign_coords(self.coords).rename(drawn)
        return type(self)(own, priors, self.coords)

    def take(self, draws: np.ndarray | slice) -> dict[str, np.ndarray]:
        return {name: values[draws] for name, values in self.items()}

    def label(self, values: np.ndarray, name: str, **coords: ArrayLike) -> xr.DataArray:
        """Label an array whose first axis is the draws."""
        shape = (self.coords.sizes["chain"], self.coords.sizes["draw"], *values.shape[1:])
        array = xr.DataArray(values.reshape(shape), dims=["chain", "draw", *coords], name=name)
        return array.assign_coords(self.coords).assign_coords(
            {k: np.asarray(v) for k, v in coords.items()}
        )


@dataclass(frozen=True)
class ModelInputs[D: (Paths, Lifetimes)]:
    """What a model is applied to. A saved fit brings its default priors too, and `conventions`.

    A fit with a `per_unit` treats its data as condensed, even if they were too few for that.
    """

    spec: "ModelSpec[D]"
    data: D
    priors: Priors
    conventions: Record | None = None
    failures: Failures | None = None
    per_unit: int | None = None


@dataclass(frozen=True)
class Description:
    """A model class by name, its keywords, and every parameter's prior with the defaults filled in.

    `given_priors` names the user's own. `conventions` is whatever else the class wants kept.
    """

    model: str
    settings: dict[str, object]
    priors: Priors
    given_priors: list[str]
    conventions: Record | None = None
    failures: Failures | None = None


class ModelOnData[D: (Paths, Lifetimes)](ABC):
    """A model on one data set. `priors` has that of every parameter."""

    stress: StressDesign
    priors: Priors
    # What to ask instead, said when a question has no answer under this kind of model.
    other_questions: ClassVar[str] = ""

    def __init__(self, given: ModelInputs[D]) -> None:
        self._spec: ModelSpec[D] = copy.copy(given.spec)
        self.name = type(given.spec).__name__
        self.data: D = given.data

    @abstractmethod
    def build(self) -> pm.Model: ...

    @abstractmethod
    def sample(self, model: pm.Model, rng: np.random.Generator, options: Options) -> xr.DataTree:
        """Draw from the posterior of the `model` that `build` gave."""

    @abstractmethod
    def doubts_before(self) -> list[Finding]:
        """Say what is amiss before sampling, such as what data of this design cannot identify."""

    def doubts_after(self, posterior: Posterior) -> list[Finding]:
        """Say what these data turned out not to tell."""
        return []

    def fingerprint(self) -> Fingerprint:
        """Digest the data in a form that does not depend on the model."""
        return {}

    def notes(self, posterior: Posterior) -> list[str]:
        """Say what a reader of the parameters must know."""
        return []

    def meanings(self) -> dict[str, str]:
        """Say what the parameters mean. It may name more than the model has."""
        return dict(self._spec._meanings) | self.stress.meanings("life")

    def fastest_form(self, model: pm.Model) -> pm.Model:
        """Return the same density as that of `model`, in the form that costs least."""
        return model

    def description(self) -> Description:
        """Return what a file must hold, besides the data, to make the model again."""
        spec = self._spec
        return Description(spec._saved_name(), spec._stored(), self.priors, list(spec.priors))


def _is_private_part(model_class: type, name: str) -> bool:
    return (
        name.startswith("_") and not name.startswith(("__", "_abc")) and hasattr(model_class, name)
    )


class ModelSpec[D: (Paths, Lifetimes)](ABC):
    """The base of the model classes. Each takes `priors`, and has `build` and `fit`.

    A subclass keeps each of its other keywords in the attribute of that name.
    """

    _takes: type[D]
    _failure_rule: type[Threshold] = Threshold
    _saved_as: ClassVar[str | None] = None

    def __init_subclass__(cls) -> None:
        # A user's subclass is saved as the class of ours that it comes from.
        if cls.__module__.rpartition(".")[0] == "pymc_degradation.models":
            MODEL_CLASSES[cls.__name__], cls._saved_as = cls, cls.__name__

    def __init__(
        self,
        priors: Priors | None,
        domains: Mapping[str, Domain],
        stress: Sequence[StressTerm] = (),
    ) -> None:
        """Check the user's priors of the parameters in `domains`, and of stress coefficients."""
        names = [*domains, *parameter_names(stress, priors)]
        self.priors = {
            name: as_positive(name, prior) if domains.get(name) == "positive" else prior
            for name, prior in checked_priors(arguments.mapping("priors", priors), names).items()
        }

    @abstractmethod
    def _apply(self, given: ModelInputs[D]) -> ModelOnData[D]: ...

    @property
    def _meanings(self) -> Mapping[str, str]:
        """A few words on each of the model's own parameters, for a printed fit."""
        return {}

    def _given(self, data: object) -> ModelInputs[D]:
        if not isinstance(data, self._takes):
            raise TypeError(
                f"data must be the {self._takes.__name__} that dg.{_READERS[self._takes]} returns, "
                f"and not a {type(data).__name__}, for {type(self).__name__}."
            )
        if isinstance(data, Paths):
            require_paths("data", data)
        return ModelInputs(self, data, self.priors)

    def _settings(self) -> dict[str, object]:
        """Return the keywords, besides `priors`, that make the model again."""
        keywords = inspect.signature(MODEL_CLASSES.get(self._saved_as or "", type(self))).parameters
        return {name: getattr(self, name) for name in keywords if name != "priors"}

    def _stored(self) -> dict[str, object]:
        """Return the `_settings` in a form that a file can hold."""
        return self._settings()

    @classmethod
    def _restored(cls, stored: Mapping[str, Any], priors: Priors) -> Self:
        make: Callable[..., Self] = cls
        return make(**stored, priors=priors)

    def _saved_name(self) -> str:
        """Return the class that `load` will call, once sure that it will make this model."""
        make: Any = MODEL_CLASSES.get(self._saved_as or "")
        added = [x for x in type(self).__mro__ if make and x not in make.__mro__]
        # A subclass that replaces a private part, such as its clock, would load without it.
        if make is None or any(_is_private_part(make, name) for x in added for name in vars(x)):
            raise TypeError(
                f"{type(self).__name__} is no class of this package, so no file names it."
            )
        for name, value in vars(make(**self._settings(), priors=self.priors)).items():
            own = getattr(self, name)
            if name != "priors" and value != (tuple(own) if isinstance(own, list) else own):
                raise ValueError(
                    f"{self!r} would not load as it was fitted: its keywords give {name} = "
                    f"{value!r}, and it has {own!r}. The draws are in fit.idata."
                )
        return make.__name__

    def __repr__(self) -> str:
        settings = ", ".join(f"{key}={value!r}" for key, value in self._settings().items())
        return f"{type(self).__name__}({settings})"

    def build(self, data: Paths | Lifetimes) -> pm.Model:
        """Return the PyMC model of `data`."""
        return self._build(self._given(data))

    def _build(self, given: ModelInputs[D]) -> pm.Model:
        applied = self._apply(given)
        warn_of(applied.doubts_before())
        return applied.build()

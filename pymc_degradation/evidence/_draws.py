"""Posterior draws, checked against the model that they are said to come from."""

import math

from functools import cached_property

import numpy as np
import xarray as xr

from pymc_degradation.evidence._density import ModelDensity
from pymc_degradation.sampling._internal import largest_rhat, mean_error

_MIN_DRAWS = 20


def _foreign(detail: str) -> ValueError:
    return ValueError(f"These draws do not belong to this model: {detail}.")


class Draws:
    """The draws of a model's free parameters, with chains and draws flattened into one axis."""

    def __init__(self, idata: xr.DataTree, density: ModelDensity) -> None:
        if "posterior" not in getattr(idata, "children", ()):
            raise TypeError("idata must be the result of pm.sample, with a posterior group.")
        self.density = density
        self.stats = idata["sample_stats"].to_dataset() if "sample_stats" in idata else xr.Dataset()
        posterior = idata["posterior"].to_dataset()
        self.shape = (posterior.sizes["chain"], posterior.sizes["draw"])
        if self.shape[1] < _MIN_DRAWS:
            raise ValueError(
                f"At least {_MIN_DRAWS} draws a chain are needed, not {self.shape[1]}."
            )
        self.values = {}
        for name, shape in density.shapes.items():
            if name not in posterior:
                raise _foreign(f"they lack the variable {name!r}")
            array = posterior[name].transpose("chain", "draw", ...).to_numpy()
            if array.shape[2:] != shape:
                raise _foreign(f"{name!r} has the shape {array.shape[2:]}, and not {shape}")
            self.values[name] = array.reshape(-1, *shape)
        known = {*density.model.named_vars, *(v.name for v in density.model.value_vars)}
        self._extra = [name for name in posterior.data_vars if name not in known]
        recorded = idata["observed_data"].to_dataset() if "observed_data" in idata else {}
        for name, value in density.observed.items():
            if name in recorded and not (
                recorded[name].size == value.size
                and np.allclose(np.ravel(recorded[name]), value.ravel(), 1e-6, 0, equal_nan=True)
            ):
                raise _foreign(f"they were sampled with other data for {name!r}")

    @cached_property
    def _unconstrained(self) -> np.ndarray:
        return self.density.unconstrain(self.values)

    @cached_property
    def _is_padding(self) -> np.ndarray:
        """Which coordinates are the padding of a latent path, and so are lost from its levels."""
        is_padding, model = np.zeros(self.density.size, bool), self.density.model
        for name, columns in self.density.columns.items():
            if getattr(model.rvs_to_transforms[self.density.rvs[name]], "name", "") == "path":
                is_padding[columns] = ~self._unconstrained[:, columns].any(axis=0)
        return is_padding

    @cached_property
    def points(self) -> np.ndarray:
        """The draws on the unconstrained scale. Padding is standard normal, and is drawn anew."""
        points, shape = self._unconstrained.copy(), (math.prod(self.shape), self._is_padding.sum())
        points[:, self._is_padding] = np.random.default_rng(0).normal(size=shape)
        for name, columns in self.density.columns.items():
            if np.isnan(points[:, columns]).any():
                raise _foreign(f"{name!r} has values outside its support")
            if np.isinf(points[:, columns]).any():
                raise ValueError(f"Draws of {name!r} lie on the very edge of its support.")
        return points

    @cached_property
    def log_joint(self) -> np.ndarray:
        """The log density of the unconstrained points."""
        return self.density.log_joint(self.points)

    @cached_property
    def log_likelihood(self) -> np.ndarray:
        """The log-likelihood, by chain and draw."""
        return self.density.log_prior_and_likelihood(self.values)[1].reshape(self.shape)

    def halves(self, array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split every chain in two, and return both parts by chain and draw."""
        by_chain = array.reshape(*self.shape, *array.shape[1:])
        return by_chain[:, : self.shape[1] // 2], by_chain[:, self.shape[1] // 2 :]

    def verify(self) -> None:
        """Refuse draws from another posterior over the same parameters."""
        if not np.isfinite(self.log_joint).all():
            raise _foreign(f"some have zero density under it; check {list(self.values)}")
        recorded = next((self.stats[key] for key in ("lp", "logp") if key in self.stats), None)
        is_whole = (
            recorded is not None and (recorded.sizes["chain"], recorded.sizes["draw"]) == self.shape
        )
        if recorded is not None and is_whole and not self._is_padding.any():
            self._compare_with(recorded.transpose("chain", "draw").to_numpy().ravel())
        elif self.density.model.continuous_value_vars == self.density.model.value_vars:
            self._test_scores()

    def _compare_with(self, recorded: np.ndarray) -> None:
        gaps = (recorded - self.log_joint, recorded + self.log_joint)  # some record the energy
        gap = min(gaps, key=lambda x: float(np.std(x)))
        if np.quantile(np.abs(gap - np.median(gap)), 0.9) <= 1e-3:
            return
        if self._extra:
            raise _foreign(f"it has no variable {self._extra[0]!r}")

        def unexplained(name: str) -> float:
            x = self.points[:, self.density.columns[name]]
            x = x - x.mean(axis=0)
            design = np.column_stack([np.ones(len(x)), x, x**2])
            return float(np.std(gap - design @ np.linalg.lstsq(design, gap)[0]))

        suspect = min(self.values, key=unexplained)
        raise _foreign(
            f"the sampler recorded another log density, which differs most with {suspect!r}"
        )

    def _test_scores(self) -> None:
        """Under the right posterior, shifting or stretching a variable gains nothing on average."""
        stride = max(1, self.shape[1] // 125)
        points = self.points.reshape(*self.shape, -1)[:, ::stride]
        flat = points.reshape(-1, points.shape[-1])
        for name, columns in self.density.columns.items():
            block = flat[:, columns]
            moves = [(block.std(axis=0), 0), (block - block.mean(axis=0), block.shape[1])]
            for direction, divergence in moves:
                move = np.zeros_like(flat)
                move[:, columns] = 0.1 * direction
                up, down = (self.density.log_joint(flat + sign * move) for sign in (1, -1))
                if not np.isfinite([up, down]).all():  # a hard wall breaks the identity
                    continue
                score = ((up - down) / 0.2 + divergence).reshape(points.shape[:2])
                if abs(score.mean()) > 6 * mean_error(score) + 0.1 * score.std():
                    raise _foreign(f"{name!r} does not follow its posterior")

    def doubts(self) -> list[str]:
        """List the signs that the sampler did not explore the posterior."""
        found = []
        for name, values in self.values.items():
            rhat = largest_rhat(values.reshape(*self.shape, -1).astype(float)).max()
            if rhat > 1.05:
                found.append(f"the chains disagree on {name!r} (R-hat {rhat:.2f})")
        if "diverging" in self.stats and (share := float(self.stats["diverging"].mean())) > 0.01:
            found.append(f"{share:.0%} of the transitions diverged")
        return found

"""A sampler that compiles nothing, for tests of what happens before and after sampling."""

import numpy as np
import pymc as pm
import xarray as xr

from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation.sampling._machine_code.model import _start

_POINTS, _JITTER = 16, 0.1


def sample(self, rng, data=None, **_):
    """Stand in for `Sampler.sample`, with draws from a few points near the starting values.

    Those suit the data roughly, but the draws do not follow the posterior.
    """
    model, shown = self._model, self._shown
    pm.set_data(data or {}, model=model)
    start = _start(model, self._initvals)
    values = numpy_function(model.value_vars, model.replace_rvs_by_values(shown))
    points = [values(*(rng.normal(x, _JITTER) for x in start)) for _ in range(_POINTS)]
    chosen = rng.integers(_POINTS, size=(self._options["chains"], self._options.get("draws", 1000)))
    coords = dict(zip(["chain", "draw"], map(range, chosen.shape), strict=True))
    stats = xr.Dataset({"diverging": (["chain", "draw"], np.zeros(chosen.shape, bool))}, coords)
    posterior = {}
    for variable, *found in zip(shown, *points, strict=True):
        unnamed = [f"{variable.name}_dim_{i}" for i in range(variable.ndim)]
        dims = model.named_vars_to_dims.get(variable.name, unnamed)
        coords |= {dim: list(model.coords[dim]) for dim in dims if dim in model.coords}
        posterior[variable.name] = ["chain", "draw", *dims], np.array(found)[chosen]
    return xr.DataTree.from_dict(
        {"posterior": xr.Dataset(posterior, coords), "sample_stats": stats}
    )

import json
import shutil

import arviz as az
import h5netcdf
import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr

from numpy.testing import assert_allclose

import pymc_degradation as dg

from pymc_degradation.priors._stored import decode_prior, encode_prior
from tests.helpers import QUIET, evaluate, fit_with
from tests.results.saved_fits import FOLDER, answers, cases

LINERS = dg.datasets.liner_wear()
OLD = FOLDER / "BoundedGammaProcess-1.nc"


def test_every_model_class_has_a_saved_file():
    classes = {name for name in dg.models.__all__ if hasattr(getattr(dg, name), "fit")}
    assert classes == {name.split("_")[0] for name in cases()}
    assert set(cases()) == {path.stem.split("-")[0] for path in FOLDER.glob("*.nc")}


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * ("Average" in path.stem))
        for path in sorted(FOLDER.glob("*.nc"))
    ],
)
@pytest.mark.filterwarnings("ignore:For its age", "ignore:Do not trust.*paths speed up")
def test_saved_files_still_open(path, tmp_path):
    fit = dg.load(path)
    expected = json.loads(path.with_suffix(".json").read_text())
    assert_allclose(answers(fit), expected, rtol=1e-7)
    data = cases()[path.stem.split("-")[0]][1]
    if index := getattr(fit, "health_index", None):
        # A failed unit's index comes from a blend without it.
        running = ~data.units[data.unit_index].isin(data.failures.index)
        assert running.any()
        assert_allclose(fit.data.level[running], index.apply(data).level[running])
    else:
        pd.testing.assert_frame_equal(fit.data.to_frame(), data.to_frame(), check_dtype=False)
    fit.save(tmp_path / "again.nc")
    assert_allclose(answers(dg.load(tmp_path / "again.nc")), expected, rtol=1e-7)


def test_a_fresh_fit_comes_back_whole(tmp_path):
    table = LINERS.to_frame().assign(liner=lambda t: t.liner.map("ø{}".format))
    fit = dg.WienerProcess(varying="mu").fit(
        dg.read_paths(table, "liner", "hours", "wear"), **QUIET
    )
    fit.idata.attrs |= {"ship": "Ærø", "survey": np.int64(3)}
    fit.save(tmp_path / "fit.nc")
    loaded = dg.load(tmp_path / "fit.nc")
    assert loaded.idata.attrs == fit.idata.attrs
    for group in fit.idata.children:
        xr.testing.assert_equal(loaded.idata[group].to_dataset(), fit.idata[group].to_dataset())
    assert loaded.evidence(random_seed=1) == fit.evidence(random_seed=1)
    pd.testing.assert_frame_equal(
        loaded.remaining_life(4).summary(), fit.remaining_life(4).summary()
    )
    assert az.from_netcdf(tmp_path / "fit.nc").posterior["mu"].shape == (4, 1000, 8)


@pytest.mark.parametrize(
    "prior",
    [
        pm.Gamma.dist(*np.array([2.0, 3.0])),  # PyTensor 3.3 takes bare numbers as 32-bit
        pm.HalfStudentT.dist(nu=3, sigma=0.5),
        pm.TruncatedNormal.dist(1, 0.2, lower=0),
        pm.HalfFlat.dist(),
        pm.Weibull.dist(2, 3),
        pm.Beta.dist(2, 3),
        pm.InverseGamma.dist(3, 2),
        pm.Exponential.dist(2),
        pm.HalfCauchy.dist(1),
        pm.Truncated.dist(pm.StudentT.dist(4, 1, sigma=2), lower=0),
        pm.Truncated.dist(dg.Gamma.dist(2, 1), upper=3),
        pm.Mixture.dist([0.3, 0.7], [pm.LogNormal.dist(0, 1), dg.Weibull.dist(2, 1)]),
        dg.priors.power(),
    ],
    ids=lambda prior: prior.owner.op.name,
)
def test_priors_are_stored_as_data(prior):
    restored = decode_prior(json.loads(json.dumps(encode_prior(prior))))
    x = np.array([0.2, 0.9])
    assert_allclose(evaluate(pm.logp(restored, x)), evaluate(pm.logp(prior, x)), rtol=1e-6)


def test_code_is_asked_for_by_name(tmp_path):
    def steep(u):
        return u / (1 - u) ** 2

    def custom(scale):
        return pm.CustomDist.dist(
            scale, dist=lambda s, size: pt.exp(pm.Normal.dist(3, s, size=size))
        )

    model = dg.BoundedGammaProcess(steep, {"rate": custom(1.0)})
    fit = fit_with(model, LINERS, time_scale=2700, power=1.4, rate=19, bound=5)
    fit.model = model.build(LINERS)
    fit.save(path := tmp_path / "fit.nc")
    with pytest.raises(ValueError, match="'steep'; pass it as state="):
        dg.load(path)
    with pytest.raises(ValueError, match=r"priors=.*\['rate'\]"):
        dg.load(path, state=steep)
    for state, scale in [(pt.arctanh, 1.0), (steep, 2.0)]:
        with pytest.raises(ValueError, match="not those that were fitted"):
            dg.load(path, state=state, priors={"rate": custom(scale)})
    loaded = dg.load(path, state=steep, priors={"rate": custom(1.0)})
    assert loaded.lifetime(4).mean() == fit.lifetime(4).mean()


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    target = shutil.copy(OLD, tmp_path / "fit.nc")

    def full_disk(tree, path, **kwargs):
        path.write_bytes(b"half")
        raise OSError("No space left")

    monkeypatch.setattr(xr.DataTree, "to_netcdf", full_disk)
    with pytest.raises(OSError, match="No space"):
        dg.load(OLD).save(target)
    assert target.read_bytes() == OLD.read_bytes()
    assert list(tmp_path.iterdir()) == [target]


@pytest.mark.parametrize("variable", ["posterior/bound", "source_data/level", "source_data/units"])
def test_damaged_numbers_are_not_loaded(tmp_path, variable):
    dg.load(OLD).save(path := tmp_path / "fit.nc")
    with h5py.File(path) as file:
        offset = file[variable].id.get_offset()
    content = np.fromfile(path, "uint8")
    content[offset + 8] ^= 1
    # Without its seal, as after a change by another program.
    content[: content.tobytes().rindex(b"pymc_degradation crc32")].tofile(path)
    with pytest.raises(ValueError, match=f"damaged: {variable}"):
        dg.load(path)


def test_a_damaged_file_is_refused_before_hdf5_reads_it(tmp_path, monkeypatch):
    dg.load(OLD).save(path := tmp_path / "fit.nc")
    whole = path.read_bytes()
    monkeypatch.setattr(xr, "open_datatree", lambda *_, **__: pytest.fail("HDF5 was asked."))
    versions = [whole[:-1], whole[:9000] + whole[9001:], whole[:-40] + bytes(40)]
    for start in range(0, len(whole), 512):
        block = whole[start : start + 512]
        versions.append(whole[:start] + bytes(len(block)) + whole[start + 512 :])
    for content in filter(whole.__ne__, versions):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="truncated or damaged"):
            dg.load(path)


def test_a_file_that_was_added_to_still_opens(tmp_path):
    dg.load(OLD).save(path := tmp_path / "fit.nc")
    with h5netcdf.File(path, "a") as file:
        file.attrs["ship"] = "Ærø"
    assert dg.load(path).idata.attrs["ship"] == "Ærø"
    xr.Dataset({"x": 1}).to_netcdf(path, "a", group="notes", engine="h5netcdf")
    assert "notes" in dg.load(path).idata


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("ties", "counted only the ties as rounded"),
        ("start", "assumed a start that the table does not bear out"),
        ("bound", "let the bound lie below a reading"),
        ("repeats", None),
    ],
)
def test_fits_made_under_old_conventions_open_whole_and_say_so(name, fault, tmp_path):
    path = FOLDER / "conventions" / f"{name}-1.nc"
    dg.load(path).save(tmp_path / "again.nc")
    for fit in map(dg.load, (path, tmp_path / "again.nc")):
        assert fit.idata.posterior.to_dataset().equals(az.from_netcdf(path).posterior.to_dataset())
        expected = [f"the release that made this fit {fault}; fit it again"] if fault else []
        assert fit.misfits[:1] == expected
        fit.misfits = []
        assert_allclose(answers(fit), json.loads(path.with_suffix(".json").read_text()), rtol=1e-7)
    if name == "repeats":  # a new unit once started from the lowest of three readings, near -0.7
        assert fit.path_moments([0])["mean"].mean() == pytest.approx(0, abs=0.25)


def test_a_file_that_arviz_thinned_still_opens(tmp_path):
    dg.load(OLD).save(tmp_path / "fit.nc")
    idata = az.from_netcdf(tmp_path / "fit.nc").isel(draw=slice(None, None, 2))
    idata.to_netcdf(tmp_path / "thinned.nc", engine="h5netcdf")
    assert dg.load(tmp_path / "thinned.nc").idata.posterior["bound"].shape == (2, 20)


def test_files_that_cannot_be_opened(tmp_path):
    path = tmp_path / "fit.nc"
    for share in (0, 0.5, 0.99):
        path.write_bytes(OLD.read_bytes()[: int(share * OLD.stat().st_size)])
        with pytest.raises(ValueError, match="truncated or damaged"):
            dg.load(path)
    for attribute, value, message in [
        ("pymc_degradation_format", 99, "newer format 99"),
        ("pymc_degradation_fit", "{}", "description cannot be read"),
    ]:
        shutil.copy(OLD, path)
        with h5netcdf.File(path, "a") as file:
            file.attrs[attribute] = value
        with pytest.raises(ValueError, match=message):
            dg.load(path)
    xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match=r"not written by Fit\.save"):
        dg.load(path)
    with pytest.raises(FileNotFoundError):
        dg.load(tmp_path / "absent.nc")

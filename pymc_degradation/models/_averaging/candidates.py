"""A handful of models that suit a table: one gauge and one start, and several kinds of bend."""

import math

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_degradation._base.exceptions import DataError, Finding
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import (
    as_if_unrepaired,
    as_stretches,
    condensation_of,
    find_column,
    inspection_table,
    is_blend,
    is_screened,
    original_of,
    stretch_of_rows,
)
from pymc_degradation.models._bounded import BoundedGammaProcess
from pymc_degradation.models._gamma import GammaProcess
from pymc_degradation.models._general_path import GeneralPath
from pymc_degradation.models._machinery.process import ProcessModel
from pymc_degradation.parts._internal import (
    FLOAT_TOLERANCE,
    Initial,
    Readings,
    StartRule,
    settle_start,
)
from pymc_degradation.results._internal import chance_of_speeding_up
from pymc_degradation.stress._internal import StressTerm

# A first step this many times as fast as the later ones did not come from 0.
_LEAP = 4.0
# If it is faster by this share, and by a standard error, it may not have.
_FASTER = 0.1
# A bound is tried if the paths slow down more than chance would make them this often.
_BY_CHANCE = 0.1
# The exact law of more rounded readings than this would take minutes.
_MOST_ROUNDED = 200
SPLINE = "spline"
# Growth with the level shows late and ends life soonest. At even odds, the candidates that early
# readings cannot tell from it would push its lives out of the interval, on the unsafe side.
PRIOR_ODDS = {"bent by level": 4.0, "bent by level, own start": 4.0}
_ZIGZAG = {"noise": True}, "with noise, since large and small steps alternate"


def _steps(table: pd.DataFrame) -> pd.DataFrame:
    return table.groupby("unit")[["time", "level"]].diff().dropna()


def _grid_step(levels: np.ndarray) -> float | None:
    """Return the longest step of which all differences of the levels are multiples, if any."""
    gaps = np.diff(np.unique(levels))
    gaps = gaps[gaps > FLOAT_TOLERANCE * np.abs(levels).max()]
    for parts in range(1, 11) if len(gaps) else ():
        found = float(gaps.min() / parts)
        for step in (float(f"{found:.3g}"), found):
            if np.allclose(gaps / step, np.round(gaps / step), rtol=0, atol=1e-4):
                return step
    return None


def _gauge(fitted: Paths) -> tuple[dict[str, Any], str]:
    """Return the keywords of the simplest gauge that can give these readings, and say which."""
    paths, few = (as_stretches(x)[0] for x in (original_of(fitted), fitted))
    table = inspection_table(paths)
    steps = _steps(table)["level"]
    steps = steps.where(steps.abs() > FLOAT_TOLERANCE * np.abs(paths.level).max(), 0.0)
    if len(table) < len(paths):
        return {"noise": True}, "with noise, since some are repeated"
    condensation, kept = condensation_of(fitted), _steps(inspection_table(few))["level"]
    only_flickers = condensation and condensation.n_flickers and not kept.min() < 0 < kept.max()
    if steps.min() < 0 < steps.max() and not only_flickers:
        return {"noise": True}, "with noise, since some steps go backwards"
    if steps.all():
        return {}, "as exact"
    if (step := _grid_step(paths.level)) is None:
        return {"noise": True}, "with noise, since some steps are 0"
    if len(fitted) > _MOST_ROUNDED:
        return {"noise": True}, f"with noise, which stands for their rounding to {step:g}"
    return {"resolution": step}, f"as rounded to {step:g}, since some steps are 0"


def _leaps_from_zero(table: pd.DataFrame) -> bool:
    first, steps = table[table["first"]], _steps(table)
    if steps.empty or not first["time"].all():
        return False
    later = steps["level"].sum() / steps["time"].sum()
    return bool(abs(first["level"].sum() / first["time"].sum()) > _LEAP * abs(later))


def _may_start_elsewhere(table: pd.DataFrame) -> bool:
    """Say whether the way from 0 to the first readings was faster than the later steps suggest.

    A bend and a start above 0 both do that, and give very different lives.
    """
    steps, first = _steps(table), table[table["first"]].set_index("unit")[["time", "level"]]
    if steps.empty or not first["time"].all():
        return False
    unit = table["unit"][steps.index]
    late = steps.groupby(unit).cumcount() >= steps.groupby(unit)["time"].transform("size") / 2
    early = steps[~late].groupby(unit).sum()
    parts = [first, early, steps[late].groupby(unit).sum()]
    sums = np.stack([part.reindex(early.index, fill_value=0.0) for part in parts], axis=1)

    def excess(total: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            outset, sooner, later = np.moveaxis(total[..., 1] / total[..., 0], -1, 0)
            # Paths that speed up should have been slower still at the outset.
            return outset / sooner * np.fmax(later / sooner, 1) - 1

    whole = sums.sum(axis=0)
    jackknife = excess(whole - sums).std() * math.sqrt(len(sums) - 1) if len(sums) > 2 else 0.0
    return not abs(1 + excess(whole)) - 1 <= max(_FASTER, jackknife)


def _scatters_about_zero(paths: Paths, table: pd.DataFrame) -> bool:
    """Say whether every unit reads at time 0 what noise alone could make of the level 0."""
    first = table[table["first"]]
    changes = _steps(table).groupby(table["unit"])["level"].diff().dropna()
    if first["time"].any() or len(changes) < 2:
        return False
    # A second difference of noise alone has 6 times its variance.
    noise, levels = changes.std() / math.sqrt(6), first["level"]
    if (condensation := condensation_of(paths)) and condensation.noise:
        noise = condensation.noise.sigma / np.sqrt(np.median(paths.weight[paths.time == 0]))
    return bool(np.sqrt(np.mean(levels**2)) < 2 * noise and abs(levels.mean()) < noise)


def _start(paths: Paths, table: pd.DataFrame, gauge: dict[str, Any]) -> tuple[Initial, StartRule]:
    """Take the table's own start where it is plain, and else each unit's first inspection."""

    def settled(initial: Initial) -> tuple[StartRule, list[Finding]]:
        no_stress = np.empty((len(paths.units), 0))
        noisy, rounded = "noise" in gauge, "resolution" in gauge
        return settle_start(paths, initial, None, no_stress, monotone=not noisy, rounded=rounded)

    initial: Initial = 0.0 if "noise" in gauge and _scatters_about_zero(paths, table) else None
    initial = "first" if is_blend(paths) else initial
    if _steps(table).empty:
        return initial, settled(initial)[0]
    try:
        rule, doubts = settled(initial)
    except DataError:
        return "first", settled("first")[0]
    first = table[table["first"]]
    behind = "noise" not in gauge and (rule.sign * (first["level"] - (rule.level or 0)) < 0).any()
    if rule.level is not None and (doubts or behind or _leaps_from_zero(table)):
        return "first", settled("first")[0]
    return initial, rule


def _steady_columns(paths: Paths) -> pd.DataFrame:
    """Return the covariates that are constant within each unit."""
    by_unit = paths.covariates.groupby(paths.unit_index)
    return paths.covariates[[x for x in paths.covariates if by_unit[x].nunique().max() <= 1]]


def with_useful_covariates(paths: Paths, stress: Sequence[StressTerm]) -> Paths:
    """Keep the stresses, and what is constant in each unit. The rest would hinder condensing."""
    used = [find_column(paths.covariates, column) for term in stress for column in term._columns]
    steady = _steady_columns(paths)
    kept = [name for name in paths.covariates if name in used or name in steady]
    return replace(paths, covariates=paths.covariates[kept])


def _count_of_wild(paths: Paths, rule: StartRule) -> int:
    """Count the readings that no monotone path can explain, in all but long records."""
    whole = original_of(paths)
    if (screened := is_screened(paths)).all():
        return 0
    readings = Readings.of(whole, rule.start_of(whole, noisy=True)).one_by_one()
    rows, excess, is_enclosed, *_ = readings.strays()
    # At an end of a record, a leap forwards may be real, and so may a step that is merely small.
    inwards = np.where(np.diff(stretch_of_rows(whole), append=-1)[rows] != 0, -1, 1)
    fall = inwards * rule.sign * (whole.level[rows] - whole.level[rows + inwards])
    is_wild = is_enclosed | (fall > np.abs(excess) / 2)
    return int(np.sum(is_wild & ~screened[whole.unit_index[rows]]))


def candidates_for(
    paths: Paths, stress: Sequence[StressTerm] = (), with_spline: bool = False, zigzag: bool = False
) -> tuple[dict[str, ProcessModel], list[str]]:
    """Return the models by name, and say in plain words how they take the table.

    `zigzag` says that a fit has shown noise which never turns a step backwards.
    """
    unrepaired, (stretches, _) = as_if_unrepaired(paths), as_stretches(paths)
    table = inspection_table(unrepaired)
    gauge, how = _ZIGZAG if zigzag else _gauge(paths)
    initial, rule = _start(unrepaired, table, gauge)
    if "noise" in gauge and (count := _count_of_wild(paths, rule)):
        gauge, how = {"noise": "student"}, f"with heavy-tailed noise, since {count} are wild"
    each = rule if stretches is paths else replace(rule, level=None)
    readings = Readings.of(stretches, each.start_of(stretches, "noise" in gauge)).inspections()
    shared = {"initial": initial, "stress": stress, **gauge}
    own = {**shared, "varying": "mu" if len(paths.units) > 1 else ()}
    models: dict[str, ProcessModel] = {
        "straight": GammaProcess(**own),
        "bent by age": GammaProcess(**own, power=None),
    }
    starts, ends = readings.start.level, readings.last_level
    if (starts >= 0).all() or (np.maximum(starts, ends) < 0).all():
        models["bent by level"] = GammaProcess(**own, level_power=None)
        # From 0, a power of the level and a power of the age give the same central path.
        if starts.all():
            models["bent by both"] = GammaProcess(**own, power=None, level_power=None)
    if (starts >= 0).all() and chance_of_speeding_up(readings)[1] > 1 - _BY_CHANCE:
        varying = "time_scale" if own["varying"] else ()
        models["levelling off"] = BoundedGammaProcess(**shared, varying=varying)

    if with_spline:
        start: Initial = "first" if rule.level is None else rule.level
        models[SPLINE] = GeneralPath(
            "spline", stress=stress, initial=start, noise=gauge.get("noise", True)
        )
    origin = "each unit's first inspection" if rule.level is None else f"{rule.level:g} at time 0"
    notes = [f"The paths {'rise' if rule.sign > 0 else 'fall'} from {origin}; readings count {how}"]
    if rule.level is not None and not (paths.time == 0).any():
        notes.append("That start is assumed; rows for time 0 would settle it")
        if _may_start_elsewhere(table):
            own["initial"] = "first"
            models["straight, own start"] = GammaProcess(**own)
            if (table["level"] * rule.sign > 0).all():
                models["bent by level, own start"] = GammaProcess(**own, level_power=None)
    used = [find_column(paths.covariates, column) for term in stress for column in term._columns]
    steady = _steady_columns(paths)
    if unused := [str(name) for name, x in steady.items() if x.nunique() > 1 and name not in used]:
        notes.append(
            f"{', '.join(unused)} is not used, so a new unit is one from this same mix; for lives "
            "at a given stress, pass stress="
        )
    return models, notes


def most_general(models: Mapping[str, ProcessModel]) -> dict[str, ProcessModel]:
    """Keep the spline, and the one process that comes nearest to holding the others."""
    process = next(x for x in ("bent by both", "bent by level", "bent by age") if x in models)
    return {name: models[name] for name in (process, SPLINE)}

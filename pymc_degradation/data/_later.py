"""Join a later table of readings to the one that was fitted, so that none counts twice."""

import reprlib

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_degradation._base.exceptions import DataError, DataWarning, collected_warnings, warn
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation.data._cells import RELATIVE_TOLERANCE, as_label
from pymc_degradation.data._condensing.account import joined_strays
from pymc_degradation.data._covariates import Covariate, Notation
from pymc_degradation.data._ends import Ends
from pymc_degradation.data._marks import Marks
from pymc_degradation.data._names import near_misses, positions_of, positions_of_distinct
from pymc_degradation.data._paths import Paths
from pymc_degradation.data._time_axis import require_same_time_axis
from pymc_degradation.data._views import (
    contrasts_of,
    count_of_contrasts,
    covariate_of,
    ends_of,
    in_service,
    lives_of,
    marks_of,
    of_units,
    original_of,
    refuse_dropped_column,
    row_names,
    rows_up_to,
    source_rows,
    time_axis_of,
    with_rows,
)

# Numbers that differ by more than this share of their range are not the same, however large.
_MAX_SHARE_OF_RANGE = 1e-4


def _names_in_table(paths: Paths) -> pd.Index:
    """Return for each life the name of its unit."""
    return paths.units if paths._lives is None else pd.Index(paths._lives["of"])


def _fitted_names(old: Paths, new: Paths) -> list[str]:
    """Return the labels of the units of `new` as `old` spells them, and warn of near misses."""
    names, known = _names_in_table(new), _names_in_table(old).unique()
    found = positions_of_distinct(names.tolist(), known.tolist())
    if twins := near_misses(names[found < 0], known.delete(found[found >= 0])):
        warn(
            f"{reprlib.repr(list(twins))} were taken for new units, but the fit has "
            f"{reprlib.repr(list(twins.values()))}. If they are the same, spell them alike.",
            DataWarning,
        )
    return [as_label(name if i < 0 else known[i]) for name, i in zip(names, found, strict=True)]


def _fitted_positions(old: Paths, new: Paths) -> np.ndarray:
    """Match lives by their unit and their start. One that has begun since the fit gets -1."""
    lives, fitted = lives_of(new), lives_of(old).reset_index(names="position")
    latest = fitted.sort_values("born").groupby("of").last().reindex(_fitted_names(old, new))
    born, before = lives["born"].to_numpy(), latest["born"].to_numpy()
    same = np.isclose(born, before, rtol=RELATIVE_TOLERANCE, atol=0)
    refuse_rows(
        np.where(same, latest["ended"].eq(True), born < before)[new.unit_index],
        "the fit knows of a renewal of this unit that these data lack, so its age is wrong. "
        "Include the marked row of its last renewal, and pass renewed=",
        row_names(new),
    )
    return np.where(same, latest["position"], -1).astype(int)


def _as_fitted(values: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Replace each value by the `fitted` one from which it differs only by rounding, if any."""
    known = np.unique(fitted)
    above = np.searchsorted(known, values).clip(max=len(known) - 1)
    lower, upper = known[np.maximum(above - 1, 0)], known[above]
    nearest = np.where(values - lower < upper - values, lower, upper)
    # A fit may hold numbers of 32 bits as they were, and not as they were written.
    is_single = (known % 1).any() and (known == known.astype("float32")).all()
    tolerance = (np.finfo("float32").eps if is_single else RELATIVE_TOLERANCE) * np.abs(nearest)
    if len(known) > 1:
        tolerance = np.minimum(tolerance, _MAX_SHARE_OF_RANGE * np.ptp(known))
    return np.where(np.abs(values - nearest) <= tolerance, nearest, values)


def _keys(*columns: np.ndarray) -> pd.MultiIndex:
    """Identify readings by their columns. Equal repeats are numbered."""
    table = pd.DataFrame(dict(enumerate(columns)))
    return pd.MultiIndex.from_frame(table.assign(repeat=table.groupby(list(table)).cumcount()))


def _places(old: Paths, positions: np.ndarray) -> np.ndarray:
    """Return for each reading of `old` its unit's place among the `positions`, or -1."""
    known, place = np.flatnonzero(positions >= 0), np.full(len(old.units), -1)
    place[positions[known]] = known
    return place[old.unit_index]


def _last_ages(old: Paths, positions: np.ndarray) -> np.ndarray:
    last_row = np.searchsorted(old.unit_index, positions, "right") - 1
    return np.where(positions >= 0, old.time[last_row], -np.inf)


def _is_later(new: Paths, old: Paths, positions: np.ndarray) -> np.ndarray:
    return _as_fitted(new.time, old.time) > _last_ages(old, positions)[new.unit_index]


def _refuse_strange_readings(new: Paths, old: Paths, positions: np.ndarray) -> None:
    """Refuse those within the ages of `old` that it does not have."""
    last_ages, place = _last_ages(old, positions), _places(old, positions)
    strange, earlier = ~_is_later(new, old, positions), place >= 0
    if not strange.any():
        return
    time, level = _as_fitted(new.time[strange], old.time), _as_fitted(new.level[strange], old.level)
    again = _keys(new.unit_index[strange], time, level)
    strange[strange] = ~again.isin(_keys(place[earlier], old.time[earlier], old.level[earlier]))
    refuse_rows(
        strange,
        lambda i: (
            f"the fit has this unit up to the age {last_ages[new.unit_index[i]]:g}, but not this "
            "reading. If it is another unit, give it another name; if the reading has been "
            "corrected, fit again"
        ),
        row_names(new),
    )


def _without_known_failures(
    new: Paths, old: Paths, positions: np.ndarray
) -> tuple[Paths, np.ndarray]:
    """Drop the units that `old` knows to have failed, and keep when it last saw the others."""
    if old._ends is None:
        return new, positions
    known, is_known = ends_of(old)[positions], positions >= 0
    has_failed, ages = known.has_failed & is_known, np.where(is_known, known.age, np.nan)
    refuse_rows(
        has_failed[new.unit_index] & (_as_fitted(new.time, known.age) > ages[new.unit_index]),
        "the fit knows that this unit had failed by then. If it was repaired or replaced, mark "
        "that in a column and pass renewed=",
        row_names(new),
    )
    new = replace(new, _ends=Ends(np.fmax(ends_of(new).age, ages), has_failed))
    return of_units(new, in_service(new)), positions[~has_failed]


def ages_last_seen(new: Paths, old: Paths) -> np.ndarray | None:
    """Return when each unit in service of `new` was last known to run, if failures are recorded."""
    if new._ends is None and old._ends is None:
        return None
    running = of_units(new, in_service(new))
    if new is not old:
        with collected_warnings():  # Joining the readings gives them.
            running = _without_known_failures(running, old, _fitted_positions(old, running))[0]
    return ends_of(running).age


def _require_same_blend(new: Paths, old: Paths) -> None:
    is_same = new._blend == old._blend if new._blend else new.level_name == old.level_name
    if old._blend and not is_same:
        raise DataError(
            "The fit is of a health index, and these readings are not of that one. Pass them "
            "through its apply()."
        )


def _stresses(
    new: Covariate | None, old: Covariate, is_category: bool
) -> tuple[np.ndarray | None, np.ndarray]:
    """Read a stress in both tables, so that equal ones are equal. A missing one is NaN."""
    if not is_category:
        fitted = old.numbers()
        return None if new is None else _as_fitted(new.numbers(), fitted), fitted
    codes, known = old.coded_names()
    fitted = np.array(known, object)[codes]
    if new is None:
        return None, fitted
    codes, names = new.coded_names()
    found = zip(names, positions_of(names, known), strict=True)
    spelled = [known[i] if i >= 0 else name if as_label(name) else np.nan for name, i in found]
    return np.array(spelled, object)[codes], fitted


def _refuse_corrected_stress(
    name: str, given: np.ndarray, fitted: np.ndarray, new: Paths, old: Paths, positions: np.ndarray
) -> None:
    """Refuse a reading that `old` has under another stress.

    Condensed paths keep the last reading under each stress, so the next one that they have tells.
    """
    again = ~_is_later(new, old, positions) & ~pd.isna(given)
    unit, time = positions[new.unit_index[again]], _as_fitted(new.time[again], old.time)
    rows = rows_up_to(old, unit, time, "left")
    before = given.copy()
    before[again] = fitted[rows.clip(max=len(old) - 1)]
    refuse_rows(
        again & (given != before),
        lambda i: (
            f"{name} is {as_label(given[i])}, but the fit has this reading at {as_label(before[i])}"
            ". If that has been corrected, fit again; for a stress from now on, pass at="
        ),
        row_names(new),
    )


def _warn_of_other_columns(name: str, new: Paths, old: Paths, is_category: bool) -> None:
    """Warn if `new` lacks the stress `name`, and has columns that may hold it."""
    unknown = [
        str(column)
        for column, cells in new.covariates.items()
        if covariate_of(old, str(column)) is None and (is_category or cells.dtype.kind in "iufb")
    ]
    if unknown:
        warn(
            f"The new readings have no column {name!r}, so each unit keeps its last {name}. If one "
            f"of {reprlib.repr(unknown)} holds that, rename it.",
            DataWarning,
        )


def _with_stresses(
    new: Paths,
    old: Paths,
    positions: np.ndarray,
    stresses: Iterable[str],
    categories: Collection[str],
) -> tuple[Paths, Paths]:
    """Keep only the `stresses` of both. Where `new` lacks one, a unit keeps its last in `old`."""
    last_row = np.searchsorted(old.unit_index, positions[new.unit_index], "right") - 1
    theirs, ours = (pd.DataFrame(index=range(len(paths))) for paths in (new, old))
    for name in stresses:
        column = covariate_of(old, name)
        assert column is not None
        given, fitted = _stresses(covariate_of(new, name), column, name in categories)
        if given is None:
            refuse_dropped_column(new, name)
            problem = f"the fit has not seen this unit, so it needs its {name}"
            refuse_rows(positions[new.unit_index] < 0, problem, row_names(new))
            given = fitted[last_row]
            _warn_of_other_columns(name, new, old, name in categories)
        else:
            _refuse_corrected_stress(name, given, fitted, new, old, positions)
        theirs[name], ours[name] = (pd.Series(x, dtype=x.dtype) for x in (given, fitted))
    return replace(new, covariates=theirs, _notation=Notation()), replace(old, covariates=ours)


def _joined_marks(earlier: Paths, later: Paths, new: Paths, unit: np.ndarray) -> Marks:
    """Return those of the `earlier` readings and then the `later` ones, which have this `unit`.

    A repair at a unit's last fitted reading may be known to either table, or to both.
    """
    ours, theirs, own_unit = marks_of(earlier), marks_of(later), unit[: len(earlier)]
    last, known = np.full((2, len(new.units)), -np.inf)
    np.maximum.at(last, own_unit, earlier.time)
    np.maximum.at(
        known, own_unit, np.where(ours.next_repair < np.inf, ours.next_repair, ours.repaired_at)
    )
    since = marks_of(new).repaired_at
    is_unknown = (since < last[new.unit_index] * (1 - RELATIVE_TOLERANCE)) & ~np.isclose(
        np.maximum(since, known[new.unit_index]), known[new.unit_index], RELATIVE_TOLERANCE, 0
    )
    refuse_rows(
        is_unknown,
        "this follows a repair among the unit's fitted readings, of which the fit does not know. "
        "Fit again",
        row_names(new),
    )
    theirs = replace(theirs, repaired_at=np.maximum(theirs.repaired_at, known[later.unit_index]))
    return ours.followed_by(theirs)


def with_earlier_readings(
    new: Paths,
    old: Paths,
    stresses: Collection[str],
    categories: Collection[str],
    per_unit: int | None = None,
) -> tuple[Paths, np.ndarray]:
    """Return the units in service of `new` with their readings in `old`, and positions there.

    Of the covariates only the `stresses` are kept, of which some are `categories`. A unit that
    `old` has may leave them out, and then keeps its last ones. The later readings are condensed to
    `per_unit`, if that is given.
    """
    require_same_time_axis(time_axis_of(old), time_axis_of(new))
    _require_same_blend(new, old)
    new = of_units(new, in_service(new))
    new, positions = _without_known_failures(new, old, _fitted_positions(old, new))
    _refuse_strange_readings(original_of(new), original_of(old), positions)
    new, old = _with_stresses(new, old, positions, stresses, categories)
    later = with_rows(new, _is_later(new, old, positions))
    if per_unit is not None and len(later):
        few = later.condensed(per_unit)
        later = few if len(few.covariates.columns) == len(stresses) else later

    place = _places(old, positions)
    earlier = with_rows(old, place >= 0)
    unit = np.append(place[place >= 0], later.unit_index)
    time, level = np.append(earlier.time, later.time), np.append(earlier.level, later.level)
    weight = np.append(earlier.weight, later.weight)
    rows = np.append(np.char.add(source_rows(earlier), " of the fit"), source_rows(later))
    order, covariates = np.lexsort((level, time, unit)), pd.DataFrame(index=range(len(unit)))
    for name in stresses:
        parts = [earlier.covariates[name], later.covariates[name]]
        covariates[name] = pd.concat(parts, ignore_index=True)
    count, marks = count_of_contrasts(old), None
    if old._marks is not None or new._marks is not None:
        marks = _joined_marks(earlier, later, new, unit)
        order = np.lexsort((level, marks.repaired_at, time, unit))
    joined = replace(
        new,
        unit_index=unit[order],
        time=time[order],
        level=level[order],
        covariates=covariates.iloc[order].reset_index(drop=True),
        _rows=rows[order],
        _condensation=None,
        _contrasts=np.vstack([contrasts_of(x, count) for x in (earlier, later)])[order],
        _marks=marks and marks[order],
    )
    if (condensation := old._condensation or later._condensation) is not None:
        # These paths only carry their weights to a likelihood, and are never joined again.
        strays = joined_strays(*(x._condensation and x._condensation.strays for x in (old, later)))
        condensation = replace(condensation, weight=weight[order], original=joined, strays=strays)
    return replace(joined, _condensation=condensation), positions

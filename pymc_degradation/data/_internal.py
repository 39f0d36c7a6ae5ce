"""What the other folders take from this one, besides the public names."""

from pymc_degradation.data._calendar import on_calendar_of, timeline_of
from pymc_degradation.data._cells import as_label
from pymc_degradation.data._covariates import Covariate
from pymc_degradation.data._crossings import (
    crossings,
    crossings_to_test,
    direction_of,
    level_reached_by_half,
    recorded_ends,
    without_spikes,
)
from pymc_degradation.data._datasets import device_life, liner_wear
from pymc_degradation.data._ends import Ends
from pymc_degradation.data._later import ages_last_seen, with_earlier_readings
from pymc_degradation.data._names import hint_of_near_miss, positions_of, positions_of_distinct
from pymc_degradation.data._nonparametric import plotting_positions
from pymc_degradation.data._overlap import check_fitted_together
from pymc_degradation.data._pooled import pooled
from pymc_degradation.data._repairs import (
    as_if_unrepaired,
    as_stretches,
    has_bounds,
    has_repairs,
    longest_stretches,
    refuse_marks,
    since_last_repair,
    stretch_of_rows,
)
from pymc_degradation.data._schedule import Schedules, read_one_schedule
from pymc_degradation.data._stored import decode_data, encode_data, has_odd_spellings, plain_values
from pymc_degradation.data._stray_table import latest_among, stray_table, with_wild_readings
from pymc_degradation.data._strays import (
    FEWEST_STEPS,
    Scatter,
    Steps,
    Strays,
    find_strays,
    rough_steps,
)
from pymc_degradation.data._table import find_column
from pymc_degradation.data._time_axis import require_same_time_axis
from pymc_degradation.data._views import (
    age_name,
    as_blend,
    as_own_original,
    as_strangers,
    column_of,
    condensation_of,
    contrasts_of,
    count_of_contrasts,
    covariate_of,
    cut_at,
    ends_of,
    final_ages,
    has_failures,
    has_units_in_service,
    in_service,
    inspection_table,
    is_blend,
    is_screened,
    last_ages,
    last_rows,
    marks_of,
    named_rows,
    named_units,
    of_lone_measure,
    of_units,
    original_of,
    paths_like,
    refuse_dropped_column,
    require_paths,
    row_labels,
    row_names,
    rows_up_to,
    running_rows,
    scheduled_covariate_of,
    schedules_of,
    source_rows,
    time_axis_of,
    unread_since_mark,
    with_level_at,
    with_rows,
    without_ends,
)

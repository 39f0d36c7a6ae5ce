"""What the other folders take from this one, besides the public names."""

from pymc_degradation.data._categories import categories_of, category_labels
from pymc_degradation.data._cells import as_label
from pymc_degradation.data._condensing.noise import Noise
from pymc_degradation.data._datasets import device_life, liner_wear
from pymc_degradation.data._inspections import (
    condensation_of,
    cut_at,
    in_service,
    inspection_table,
    of_units,
    original_of,
    refuse_dropped_column,
    require_paths,
)
from pymc_degradation.data._later import positions_in, require_same_clock, with_earlier_readings
from pymc_degradation.data._nonparametric import plotting_positions
from pymc_degradation.data._rows import (
    age_name,
    final_ages,
    row_labels,
    row_names,
    schedules_of,
    source_rows,
)
from pymc_degradation.data._schedule import Schedules, is_schedule, read_one_schedule
from pymc_degradation.data._stored import decode_data, encode_data, plain_values
from pymc_degradation.data._table import find_column

"""What the other folders take from this one, besides the public names."""

from pymc_degradation.data._datasets import device_life, liner_wear
from pymc_degradation.data._inspections import cut_at, inspection_table, require_paths
from pymc_degradation.data._nonparametric import plotting_positions
from pymc_degradation.data._rows import row_names, source_rows
from pymc_degradation.data._stored import decode_data, encode_data, plain_values
from pymc_degradation.data._table import find_column

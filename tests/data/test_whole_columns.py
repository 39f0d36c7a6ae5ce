"""What is read a column at a time, against Python's own reading of each cell."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_array_equal

import pymc_degradation as dg

from pymc_degradation.data._internal import source_rows

ODD = ["", " ", "x", "1e", "-", "+2", "1,5", '"3"', '"a,b"', '"', '4"', ' "5"', "NA", "1 000", "٣"]


def outcome(text):
    try:
        paths = dg.read_paths(io.StringIO(text, newline=""))
    except dg.DataError as error:
        return str(error), None
    return source_rows(paths).tolist(), paths.to_frame().to_csv()


@pytest.mark.filterwarnings("ignore::pymc_degradation.DataWarning")
def test_a_regular_file_reads_as_a_ragged_one():
    """A last row of one blank cell changes nothing, but sends a file through `csv.reader`."""
    rng, read = np.random.default_rng(0), 0
    for _ in range(200):
        rows = [[str(i % 2), str(i + 1), f"{i + 1}.25", "7"] for i in range(5)]
        for _ in range(rng.integers(3)):
            rows[rng.integers(5)][rng.integers(4)] = rng.choice(ODD)
        separator, end = rng.choice([",", ";", "\t"]), rng.choice(["\n", "\r\n", "\r"])
        lines = [separator.join(row) for row in [["unit", "time", "level", "note"], *rows]]
        lines.insert(rng.integers(7), rng.choice(["", "", separator * 3]))
        text = end.join(lines) + end
        first = outcome(text)
        assert first == outcome(text + " " + end), text
        read += bool(first[1])
    assert 60 < read < 190


@pytest.mark.parametrize("kind", ["text", "objects"])
def test_numbers_are_those_of_python_to_the_last_bit(kind):
    rng = np.random.default_rng(1)
    values = rng.normal(size=500) * 10.0 ** rng.integers(-320, 300, 500)
    cells = [f"{x:.{rng.integers(25)}e}" for x in values] + ["5.", ".5", "+7", "-0", "1e-999"]
    table = pd.DataFrame({"time": np.arange(len(cells)), "level": cells}, dtype=object)
    source = io.StringIO(table.to_csv(index=False)) if kind == "text" else table
    assert_array_equal(dg.read_paths(source, None).level, [float(cell) for cell in cells])


def test_a_cell_beyond_the_limit_of_csv_is_refused():
    text = f"time,level,note\n1,2,{'x' * (csv.field_size_limit() + 1)}\n"
    with pytest.raises(dg.DataError, match="Row 2 cannot be split"):
        dg.read_paths(io.StringIO(text), None)


@pytest.mark.parametrize(
    "units", [["2", "010", "10", "100"], ["7", "a", "a2", "a2b", "a10", "a+", "b1.9", "b1.10"]]
)
def test_shuffled_rows_come_out_in_natural_order(units):
    rows = [(unit, time, time + step) for unit in units for time in (1, 2) for step in (0, 0.5)]
    table = pd.DataFrame(rows, columns=["unit", "time", "level"])
    for shuffled in (table.sample(frac=1, random_state=0), table.sort_values(["time", "level"])):
        assert dg.read_paths(shuffled).to_frame().to_numpy().tolist() == table.to_numpy().tolist()

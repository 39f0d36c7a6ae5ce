import numpy as np
import pytest

import pymc_degradation as dg

HEADER = ["unit", "time", "level"]


@pytest.mark.parametrize("seed", range(10))
def test_merged_cells_belong_to_every_row_that_they_span(write_sheet, seed):
    rng = np.random.default_rng(seed)
    clean, rows, merged = [], [["Survey"], [*HEADER, "load"], []], ["A1:D1", "A2:A3", "B2:B3"]
    for unit in "abcd":
        count, load = int(rng.integers(1, 5)), int(rng.integers(1, 4))
        block = [[unit, time + 1, int(rng.integers(50)), load] for time in range(count)]
        if count > 1:
            merged += [f"{column}{len(rows) + 1}:{column}{len(rows) + count}" for column in "AD"]
        clean += block
        rows += block + [[]] * rng.integers(2)
    assert dg.read_paths(write_sheet(rows, merged)).to_frame().to_numpy().tolist() == clean


def test_an_empty_cell_below_a_merged_one_is_empty(write_sheet):
    rows = [HEADER, ["a", 1, 1], [None, 2, 2], [None, 3, 3]]
    with pytest.raises(dg.DataError, match="Row 4: unit is ''"):
        dg.read_paths(write_sheet(rows, ["A2:A3"]))


def test_zeros_that_a_format_shows(write_sheet):
    rows = [HEADER, [7, 50, 1], [7, 50, 2.5]]
    table = dg.read_paths(write_sheet(rows, A2="000", B2="0000", C3="0000")).to_frame()
    assert table.to_numpy().tolist() == [["007", 50, 1], ["7", 50, 2.5]]


def test_percentages(write_sheet):
    rows = [HEADER, ["a", 1, 0.125]]
    with pytest.warns(dg.DataWarning, match=r"\['level'\].*12\.5% in row 2 is 0\.125"):
        assert dg.read_paths(write_sheet(rows, C2="0.0%")).level[0] == 0.125
    for printed_only in ('0.000" %"', r"0.000\%"):
        assert dg.read_paths(write_sheet(rows, C2=printed_only)).level[0] == 0.125

"""Every slow test is in exactly one shard."""

import os
import subprocess
import sys

import numpy as np

from tests import shards
from tests.helpers import TESTS


def test_groups_stay_whole_and_shards_keep_to_their_budget():
    rng = np.random.default_rng(0)
    groups = {f"test {i}": rng.integers(150) for i in range(300)}
    seconds = {name: rng.exponential(15) for name in list(groups)[::2]}
    found = shards.shards_of(groups, seconds)
    assert sorted(name for shard in found for name in shard) == sorted(groups)
    assert sum(len({groups[name] for name in shard}) for shard in found) == len({*groups.values()})
    costs = [sum(seconds.get(name, shards.UNKNOWN) for name in shard) for shard in found]
    assert max(costs) <= shards.BUDGET
    assert np.mean(costs) > 0.8 * shards.BUDGET


EXAMPLE = """
import pytest

@pytest.mark.parametrize("i", [
    pytest.param(i, marks=[pytest.mark.xdist_group("ends")] * (i in (0, 15))) for i in range(16)
])
def test_new(i):
    open(f"ran {i}", "x").close()
"""


def test_the_option_runs_each_new_test_once(tmp_path):
    """A test that ran twice would fail, for its file would be there."""
    (tmp_path / "test_example.py").write_text(EXAMPLE)

    def run(*options):
        plugins = ["-p", "tests.shards", "-p", "xdist.plugin"]
        env = os.environ | {"PYTHONPATH": str(TESTS.parent), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        command = [sys.executable, "-m", "pytest", *plugins, *options]
        output = subprocess.check_output(command, cwd=tmp_path, env=env, text=True)
        return output, sorted(int(path.name.split()[1]) for path in tmp_path.glob("ran *"))

    output, ran = run("--shard=1", "-n1", "--dist=loadgroup")
    assert "shard 1 of 2" in output
    assert ran == [*range(11), 15]
    output, ran = run("--shard=4")
    assert "shard 2 of 2" in output
    assert ran == list(range(16))

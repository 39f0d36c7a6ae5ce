"""A pytest plugin that cuts the slow tests into shards, by their recorded times."""

import os

from collections import defaultdict
from pathlib import Path

import pytest

DURATIONS = Path(__file__).with_name("durations.txt")
# A shard holds up to so many recorded seconds. A test without a record counts for `UNKNOWN`.
BUDGET, UNKNOWN = 240.0, 20.0


def read_durations():
    lines = DURATIONS.read_text(encoding="utf-8").splitlines()
    return {name: float(seconds) for seconds, name in (x.split(maxsplit=1) for x in lines)}


def shards_of(groups, seconds):
    """Take each test's group by its name, and return the names in each shard.

    A group stays together. So do neighbours where they can, since they share compiled code.
    """
    members = defaultdict(list)
    for name, group in groups.items():
        members[group].append(name)
    shards, room = [], []
    for names in members.values():
        cost = sum(seconds.get(name, UNKNOWN) for name in names)
        # A group may still fill a gap in the shard before the last.
        fitting = [i for i in range(len(shards))[-2:] if cost <= room[i]]
        if not fitting:
            shards.append([])
            room.append(BUDGET)
        chosen = fitting[0] if fitting else -1
        shards[chosen] += names
        room[chosen] -= cost
    return shards


def _name(node_id):
    """Drop the group that xdist adds to a test's name."""
    head, mark, group = node_id.rpartition("@")
    return head if mark and "]" not in group else node_id


def _group(item):
    marker = item.get_closest_marker("xdist_group")
    return marker.args[0] if marker else item.nodeid


def pytest_addoption(parser):
    parser.addoption(
        "--shard",
        type=int,
        help="run one shard of the chosen tests, counted from 1; a larger number wraps round",
    )
    parser.addoption(
        "--record-durations",
        action="store_true",
        help=f"write the times of the slow tests that pass to tests/{DURATIONS.name}",
    )


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    number = config.getoption("shard")
    if number is None or not items:
        return
    shards = shards_of({_name(x.nodeid): _group(x) for x in items}, read_durations())
    index = (number - 1) % len(shards)
    kept = set(shards[index])
    config.hook.pytest_deselected(items=[x for x in items if _name(x.nodeid) not in kept])
    items[:] = [x for x in items if _name(x.nodeid) in kept]
    # Under xdist only the workers collect, so they have to report the count.
    getattr(config, "workeroutput", {})["shard"] = _NOTES["shard"] = (
        f"This was shard {index + 1} of {len(shards)}."
    )


_NOTES = {}
_CPU_SECONDS_SO_FAR = pytest.StashKey[float]()


def _cpu_seconds():
    """Count all threads and finished child processes, and no time that other jobs took."""
    return sum(os.times()[:4])


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    item.stash[_CPU_SECONDS_SO_FAR] = _cpu_seconds()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    report.cpu_seconds = _cpu_seconds() - item.stash.get(_CPU_SECONDS_SO_FAR, _cpu_seconds())
    return report


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node):
    if "shard" in getattr(node, "workeroutput", {}):
        _NOTES["shard"] = node.workeroutput["shard"]


def pytest_terminal_summary(terminalreporter, config):
    if _NOTES:
        terminalreporter.write_line(_NOTES["shard"])
    if not config.getoption("record_durations") or hasattr(config, "workerinput"):
        return
    passed = [x for x in terminalreporter.stats.get("passed", []) if "slow" in x.keywords]
    seconds = {_name(report.nodeid): report.cpu_seconds for report in passed}
    known = sorted((read_durations() | seconds).items())
    DURATIONS.write_text("".join(f"{x:.1f} {name}\n" for name, x in known), encoding="utf-8")

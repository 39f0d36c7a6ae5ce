"""Run the benchmarks named on the command line, or all of them."""

import importlib
import os
import platform
import sys
import warnings

from importlib.metadata import version

# The first two measure memory, so they run before the others have used any.
PARTS = [
    "scale",
    "service",
    "kernels",
    "reading",
    "sampling",
    "waiting",
    "backtests",
    "real_fleets",
    "recorded_failures",
    "curves",
    "wild_readings",
    "planning",
]

if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"Unknown benchmark {sorted(unknown)}; choose from {PARTS}.")
warnings.filterwarnings("ignore", "These data cannot separate")
versions = ", ".join(f"{name} {version(name)}" for name in ("pymc", "pytensor", "nutpie", "numba"))
print(
    f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {versions}"
)
for part in sorted(sys.argv[1:] or PARTS, key=PARTS.index):
    importlib.import_module(f"benchmarks.{part}").main()

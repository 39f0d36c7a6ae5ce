"""Register with an optional back end when that back end is first imported.

PyTensor has no entry point for back-end plugins, and importing JAX at once would add a second
to every start.
"""

import importlib
import importlib.util
import sys

from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class _ImportFollower(MetaPathFinder):
    def __init__(self, leader: str, follower: str) -> None:
        self.leader = leader
        self.follower = follower

    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if fullname != self.leader:
            return None
        others = (finder for finder in sys.meta_path if finder is not self)
        specs = (finder.find_spec(fullname, path, target) for finder in others)
        spec = next(filter(None, specs), None)
        if spec is None or spec.loader is None:
            return spec
        execute = spec.loader.exec_module

        def execute_and_follow(module: ModuleType) -> None:
            execute(module)
            if module.__name__ == self.leader:
                importlib.import_module(self.follower)

        spec.loader.exec_module = execute_and_follow  # type: ignore[method-assign]
        return spec


def after_import(leader: str, follower: str) -> None:
    """Import the module `follower` as soon as the module `leader` has been imported."""
    if leader in sys.modules:
        importlib.import_module(follower)
    else:
        sys.meta_path.insert(0, _ImportFollower(leader, follower))

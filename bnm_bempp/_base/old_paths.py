"""Pickles name a class by its module. These stand-ins let old pickles find classes that have moved."""

import sys
from importlib import import_module
from types import ModuleType

_MOVED = {
    "output": {},
    "output.sofa": {"Hrtf": "studies.hrtf"},
    "output.store": {"FolderStore": "studies.folder_store"},
    "physics.representation": {"Representation": "formulation.representation"},
    "solver.sweep": {"Sweep": "studies.band", "MemoryStore": "studies.band"},
    "mesh.faults": {"Fault": "mesh.checks.faults"},
}


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> object:
        package, path = self.__name__.split(".", 1)
        if name not in _MOVED[path]:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{_MOVED[path][name]}"), name)


def register() -> None:
    for path in _MOVED:
        sys.modules.setdefault(f"bnm_bempp.{path}", _StandIn(f"bnm_bempp.{path}"))

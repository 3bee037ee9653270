"""The boundary neuron method with random features, as a plugin for bempp-cl.

The names in `__all__` are the public interface. Every module below this one is private.
"""

import gc as _gc
from importlib import import_module as _import_module
from typing import Any as _Any

# Names load on first use, so that importing the package costs nothing.
_HOMES = {
    "BnmError": "_base.errors",
    "BnmWarning": "_base.errors",
    "Dirichlet": "physics.conditions",
    "Fluid": "physics.conditions",
    "Impedance": "physics.conditions",
    "Neumann": "physics.conditions",
    "Rigid": "physics.conditions",
    "Screen": "physics.conditions",
    "Soft": "physics.conditions",
    "Velocity": "physics.conditions",
    "Helmholtz": "physics.problems",
    "Laplace": "physics.problems",
    "PlaneWave": "physics.sources",
    "PointSource": "physics.sources",
    "Table": "physics.values",
    "Solution": "solver.solution",
    "solve": "solver.solve",
    "lstsq": "solver.plugin.lstsq",
    "factor": "solver.plugin.factors",
    "apply": "solver.plugin.evaluation",
    "potential": "solver.plugin.evaluation",
    "far_field": "solver.plugin.evaluation",
    "backscatter": "solver.backscatter",
    "sweep": "output.sweeps",
    "hrtf": "output.sweeps",
    "load_points": "output.lists",
    "load_table": "output.lists",
    "load_solution": "output.saving",
    "plot": "output.plotting",
    "save_plot": "output.pictures",
    "limits": "_base.resources",
    "Mesh": "mesh.mesh",
    "load_mesh": "mesh.load",
    "shapes": "mesh.shapes",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> _Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    # Numba and SciPy make many objects that last, and collecting while they load wastes a tenth of the time.
    collecting = _gc.isenabled()
    _gc.disable()
    try:
        module = _import_module(f"{__name__}.{_HOMES[name]}")
    finally:
        if collecting:
            if _gc.get_freeze_count() == 0:  # Move them to the oldest generation, without a scan.
                _gc.freeze()
                _gc.unfreeze()
            _gc.enable()
    value = module if name == "shapes" else getattr(module, name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return __all__

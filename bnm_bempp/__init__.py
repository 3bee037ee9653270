"""The boundary neuron method with random features, as a plugin for bempp-cl.

The names in `__all__` are the public interface. Every module below this one is private. `__init__.pyi` lists
the names, and each loads on first use, so that importing the package costs nothing.
"""

from importlib import import_module as _import_module

import lazy_loader as _lazy_loader

from ._base.loading import quick_imports as _quick_imports

_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with _quick_imports():
        if name == "shapes":  # lazy-loader imports only the modules that lie directly in this package.
            _import_module(".mesh.shapes", __name__)
        globals()[name] = _load(name)
    return globals()[name]

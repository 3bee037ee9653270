"""Compile kernels with Numba, for this machine, and keep them on disk."""

import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import event, runtime

_njit: Any = numba.njit  # Numba's annotations lack the options and the setting used here.
_config: Any = numba.config


class _Notice(event.Listener):
    """Tells the user, once, why the first run is slow."""

    said = False

    def on_start(self, started: Any) -> None:
        module = getattr(started.data["dispatcher"].py_func, "__module__", None) or ""
        if not self.said and module.startswith("bnm_bempp"):
            self.said = True
            print(
                "bnm: compiling kernels for this machine; later runs reuse them", file=sys.stderr, flush=True
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())


@cache
def _cache_folder(source: Path) -> str:
    """Name the cache after the sources that a kernel may inline.

    Numba notices a change to a kernel's own file only. Kernels that call across files live together in a
    folder named `kernels`, and a change to any file there starts a new cache.
    """
    files = sorted(source.glob("*.py")) if source.is_dir() else [source]
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("bnm_bempp")
    return os.path.join(root, digest)


def _quick_to_load(dispatcher: Any) -> Any:
    """Numba imports its whole compiler, for a quarter of a second, before it reads a cached kernel.

    Kernels need its runtime only. Where Numba's internals are other than expected, its own way stays.
    """
    store = getattr(dispatcher, "_cache", None)
    if store is None or not hasattr(store, "_load_overload") or not hasattr(runtime, "rtsys"):
        return dispatcher

    def load(signature: Any, context: Any) -> Any:
        runtime.rtsys.initialize(context)
        try:
            return store._load_overload(signature, context)
        except Exception:  # A damaged file is compiled again.
            store.flush()
            return None

    store.load_overload = load
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on its first call. It releases the GIL, so `resources.in_parallel` can spread it.

    It cannot allocate, so it skips reference counting.
    """
    file = Path(function.__code__.co_filename)
    previous = _config.CACHE_DIR
    _config.CACHE_DIR = _cache_folder(file.parent if file.parent.name == "kernels" else file)
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
    try:
        return _quick_to_load(_njit(cache=True, **options)(function))
    except RuntimeError:  # No writable folder anywhere: compile in every process.
        return _njit(**options)(function)
    finally:
        _config.CACHE_DIR = previous


def helper(function: Callable[..., Any], forceinline: bool = False) -> Any:
    """Compile `function` for kernels alone to call."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    dispatcher = _njit(error_model="numpy", forceinline=forceinline, **options)(function)
    # Numba would compile it again for every constant that it is called with.
    typed = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: typed(tuple(map(numba.types.unliteral, args)), kws)
    return dispatcher


def inline(function: Callable[..., Any]) -> Any:
    """A `helper` that is always inlined, so that its arguments stay in registers."""
    return helper(function, forceinline=True)

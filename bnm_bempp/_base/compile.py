"""Compile kernels with Numba, for this machine, and keep them on disk.

Compiled code may use the functions and constants of its own folder, by `from .module import name`, and no
others in the package. The cache is named after the kernel's file and the files that it imports in this way.

Three uses of Numba's internals remain, since each saves over a tenth of a run: cached kernels are loaded
without the compiler; helpers are compiled once, and without wrappers for Python; and no code counts
references. Each is looked up before it is used. Where it is missing or has another shape, plain Numba gives
the same results more slowly.
"""

import hashlib
import inspect
import os
import pkgutil
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import event
from numba.core.errors import NumbaError

from .errors import warn

_njit: Any = numba.njit  # Numba's annotations lack the options and the setting used here.
_config: Any = numba.config
_CURE = "set the environment variable NUMBA_CACHE_DIR to another folder"


def _internal(name: str) -> Any:
    """The object `module:attribute` under `numba.core`, or None if this version of Numba lacks it."""
    try:
        return pkgutil.resolve_name(f"numba.core.{name}")
    except (ImportError, AttributeError):
        return None


def _takes(function: Any, *parameters: str) -> bool:
    """Whether `function` is one, with exactly these parameters."""
    try:
        return tuple(inspect.signature(function).parameters) == parameters
    except (TypeError, ValueError):
        return False


def _known_options(**options: bool) -> dict[str, bool]:
    """Those of `options` that Numba knows. It would refuse another only later, at the first call."""
    return {name: value for name, value in options.items() if _internal(f"cpu:CPUTargetOptions.{name}")}


class _CompilingNotice(event.Listener):
    """Tells the user, once, why the first run is slow."""

    was_said = False

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""  # Generated functions have none.
        if not self.was_said and module.startswith("bnm_bempp"):
            self.was_said = True
            print(
                "bnm: compiling kernels for this machine; later runs reuse them", file=sys.stderr, flush=True
            )

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompilingNotice())


@cache
def _warn_once(message: str) -> None:
    warn(message)


def _cache_root() -> str:
    return os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("bnm_bempp")


def _source_files(file: Path) -> set[Path]:
    """`file`, and those in its folder that it imports, directly or not."""
    names = re.findall(rb"^from \.(\w+) import", file.read_bytes(), re.MULTILINE)
    imported = (_source_files(file.with_stem(name.decode())) for name in names)
    return {file}.union(*imported)


@cache
def _source_digest(file: Path) -> str:
    """A hash of all that a kernel in `file` is built from. Numba itself watches that one file only."""
    files = [Path(__file__), *sorted(_source_files(file))]
    return hashlib.sha256(b"".join(each.read_bytes() for each in files)).hexdigest()[:16]


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """A dispatcher whose machine code is kept in the user's cache folder, or else where Numba chooses."""
    digest = _source_digest(Path(function.__code__.co_filename))
    # Numba names its files after the function, so this keeps stale code out wherever they are put.
    function.__qualname__ += f"_{digest}"
    if not hasattr(_config, "CACHE_DIR"):
        return _njit(cache=True, **options)(function)
    previous = _config.CACHE_DIR
    _config.CACHE_DIR = os.path.join(_cache_root(), digest)
    try:
        return _njit(cache=True, **options)(function)
    finally:
        _config.CACHE_DIR = previous


def _load_without_compiler(dispatcher: Any) -> None:
    """Numba imports its whole compiler before it reads a cached kernel, which needs its runtime only."""
    store: Any = getattr(dispatcher, "_cache", None)
    plain: Any = getattr(store, "load_overload", None)
    direct: Any = getattr(store, "_load_overload", None)
    start_runtime = _internal("runtime:rtsys.initialize")
    if not _takes(start_runtime, "ctx") or not _takes(direct, "sig", "target_context") or plain is None:
        return

    def load(sig: Any, target_context: Any) -> Any:
        try:
            start_runtime(target_context)
            return direct(sig, target_context)
        except Exception:  # The shortcut may be at fault, and not the file.
            return plain(sig, target_context)

    store.load_overload = load


def _despite_cache_faults(dispatcher: Any) -> Any:
    """A function that calls `dispatcher`, and calls again if its cache is damaged or cannot be written.

    Numba lets either fault end the call, even where the compiled code is already in memory.
    """
    root = _cache_root()
    folder = Path(dispatcher.stats.cache_path)
    is_elsewhere = not folder.is_relative_to(root)

    @wraps(dispatcher, updated=())
    def call(*arguments: Any, retries: int = 2) -> Any:
        compiled = len(dispatcher.overloads)
        try:
            result = dispatcher(*arguments)
        except Exception as error:  # Unpickling a damaged file can raise anything.
            if retries == 0 or isinstance(error, NumbaError):
                raise
            # After a failed write, the index may point to an older file that was made for other types.
            with suppress(OSError):
                for index in folder.glob(f"*.{dispatcher.py_func.__qualname__}-*.nbi"):
                    index.unlink()
            if len(dispatcher.overloads) > compiled:
                reason = getattr(error, "strerror", None) or "a file there is damaged"
                _warn_once(
                    f"Compiled kernels cannot be kept in {str(folder.parent) if is_elsewhere else root!r} "
                    f"({reason}), so the next run compiles them again; make room there, or {_CURE}."
                )
            return call(*arguments, retries=retries - 1)
        if is_elsewhere and dispatcher.stats.cache_misses:
            _warn_once(
                f"Compiled kernels cannot be kept in {root!r}, so they go beside the package or into "
                f"Numba's own folder; to choose the place, {_CURE}."
            )
        return result

    return call


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on its first call. It releases the GIL, so `resources.in_parallel` can spread it.

    Only Python may call it. It must not allocate arrays, since it is compiled without reference counting.
    """
    options = {"nogil": True, "error_model": "numpy", **_known_options(no_cfunc_wrapper=True, _nrt=False)}
    try:
        dispatcher = _cached(function, options)
    except (OSError, RuntimeError):  # No source files, or no writable folder: compile in every process.
        _warn_once(
            f"Compiled kernels cannot be kept in {_cache_root()!r}, so every run compiles them again; make "
            f"room there and allow writing, or {_CURE}."
        )
        return _njit(**options)(function)
    _load_without_compiler(dispatcher)
    return _despite_cache_faults(dispatcher)


def helper(function: Callable[..., Any], forceinline: bool = False) -> Any:
    """Compile `function` for kernels alone to call."""
    options = _known_options(
        forceinline=forceinline, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False
    )
    dispatcher = _njit(error_model="numpy", **options)(function)
    # Numba would compile it again for every constant that it is called with.
    template: Any = getattr(dispatcher, "get_call_template", None)
    unliteral = _internal("types:unliteral")
    if unliteral and _takes(template, "args", "kws"):
        dispatcher.get_call_template = lambda args, kws: template(tuple(map(unliteral, args)), kws)
    return dispatcher


def inline(function: Callable[..., Any]) -> Any:
    """A `helper` that is always inlined, so that its arguments stay in registers."""
    return helper(function, forceinline=True)

"""Callables that run as plain Python, and are compiled only where that pays or where Python differs."""

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial, wraps
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

from ..patching import Replacement

_COMPILE_SECONDS = 2.0  # About what it costs to compile a callable and the loop that calls it.
_BATCH = 512  # Points between two looks at the clock.
_LIBRARIES = ("numpy", "numba", "scipy", "math", "cmath")  # Their attributes do not change.


def _names(code: CodeType) -> set[str]:
    """The globals and attributes that `code` may read."""
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _snapshot(value: Any, names: set[str], within: tuple[ModuleType, ...] = ()) -> Any:
    if isinstance(value, np.ndarray):
        return value.copy(order="K")
    if type(value) is tuple:
        return tuple(_snapshot(item, names, within) for item in value)
    if not isinstance(value, ModuleType) or value in within or value.__name__.split(".")[0] in _LIBRARIES:
        return value
    module = ModuleType(value.__name__)  # Such as a script's own module of settings.
    vars(module)["__getattr__"] = partial(getattr, value)
    for name in names & vars(value).keys():
        setattr(module, name, _snapshot(vars(value)[name], names, (*within, value)))
    return module


def _frozen(function: FunctionType) -> FunctionType:
    """A copy that keeps the present values of the variables around it, as a function does once compiled.

    Raises `ValueError` if one of its closure has no value yet.
    """
    names, outer = _names(function.__code__), function.__globals__
    variables = outer | {name: _snapshot(outer[name], names) for name in names & outer.keys()}
    cells = tuple(CellType(_snapshot(cell.cell_contents, names)) for cell in function.__closure__ or ())
    return FunctionType(function.__code__, variables, function.__name__, function.__defaults__, cells)


def _call_at_each(
    function: Any, points: Any, normals: Any, domains: Any, result: Any, extra: Any, values: Any
) -> None:
    """Runs as it is, or compiled. As in bempp-cl, `result` passes from each point to the next."""
    for i in range(len(values)):
        function(points[i], normals[i], domains[i], result, *extra)
        values[i] = result[0]


@cache
def _compiled_loop() -> Any:
    return numba.njit(_call_at_each)


class DeferredCallable:
    """What `bempp_cl.api.callable` returns. To Numba, and so to bempp-cl, it is the compiled function."""

    bempp_vectorized = False

    def __init__(
        self, function: Any, compiler: Any, is_complex: bool, jit: bool, parameterized: bool
    ) -> None:
        self.bempp_type = "complex" if is_complex else "real"
        self._function = _frozen(function) if jit else function
        self._compiler, self._jit, self._parameterized = compiler, jit, parameterized
        self._seconds = 0.0  # Spent in Python so far.

    @cached_property
    def compiled(self) -> Any:
        return self._compiler(self._function)

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self.compiled)

    def __call__(self, *arguments: Any) -> None:
        self.compiled(*arguments)

    def interpret(
        self,
        points: np.ndarray,
        normals: np.ndarray,
        domains: np.ndarray,
        parameters: np.ndarray,
        values: np.ndarray,
    ) -> bool:
        """Fill `values` without compiling, or return False if the compiled function should do it."""
        result, extra = np.zeros(1, values.dtype), (parameters,) * self._parameterized

        def run(part: slice) -> None:
            places = points[part].copy(), normals[part].copy(), domains[part].tolist()
            _call_at_each(self._function, *places, result, extra, values[part])

        if not self._jit:
            run(slice(None))
            return True
        if "compiled" in vars(self):
            return False
        # Numba has its own answers to a division by zero, a root of -1 or a complex value in a real result.
        with suppress(Exception), np.errstate(all="raise", under="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error")
            run(slice(1))  # Not timed, as it may compile functions that this one calls.
            for start in range(1, len(values), _BATCH):
                before = time.thread_time()
                run(slice(start, start + _BATCH))
                seconds = time.thread_time() - before
                self._seconds += seconds
                batches_left = (len(values) - start - 1) // _BATCH
                if batches_left and self._seconds + seconds * batches_left > _COMPILE_SECONDS:
                    return False
            return True
        return False


def values_of(
    function: Any, points: np.ndarray, normals: np.ndarray, domains: np.ndarray, parameters: Any
) -> np.ndarray:
    """(N,) values of any scalar callable of bempp-cl's, at (N, 3) `points`."""
    values = np.zeros(len(points), float if function.bempp_type == "real" else complex)
    parameters = np.zeros(0) if parameters is None else parameters
    if values.dtype.kind == "c":
        parameters = parameters.astype(complex)
    if function.bempp_vectorized:
        function(points.T.copy(), normals.T.copy(), domains.astype(float), values[None], parameters)
        return values
    if isinstance(function, DeferredCallable):
        if function.interpret(points, normals, domains, parameters, values):
            return values
        function = function.compiled
    _compiled_loop()(function, points, normals, domains, np.zeros(1, values.dtype), (parameters,), values)
    return values


def _deferring(original: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(original)
    def decorator(
        *args: Any,
        complex: bool = False,
        jit: bool = True,
        parameterized: bool = False,
        vectorized: bool = False,
    ) -> Any:
        compiler = original(complex=complex, jit=jit, parameterized=parameterized, vectorized=vectorized)

        def wrap(function: Any) -> Any:
            if not vectorized and (isinstance(function, FunctionType) or not jit):
                with suppress(ValueError):
                    return DeferredCallable(function, compiler, complex, jit, bool(parameterized))
            return compiler(function)

        return wrap(args[0]) if args else wrap

    return decorator


REPLACEMENTS = [
    Replacement(module, "callable", _deferring, "args complex jit parameterized vectorized")
    for module in ("bempp_cl.api.assembly.grid_function", "bempp_cl.api")
]

"""bempp-cl's callables, run as plain Python wherever that gives what Numba would, and is quicker.

A callable is compiled in three cases: when it is decorated, if it uses something whose meaning Python cannot
imitate; when Python meets an error or an overflow; and when Python would take longer than compiling.
"""

import dis
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property, partial, wraps
from itertools import pairwise
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError

from .patching import Replacement

_COMPILE_SECONDS = 2.0  # About what it costs to compile a callable and the loop that calls it.
_VECTOR_COMPILE_SECONDS = 10.0  # The same for a vector's, most of it for `np.cross`.
_BATCH = 512  # Points between two looks at the clock.
_LIBRARIES = ("numpy", "scipy", "math", "cmath")  # Their attributes do not change.
_LARGEST_FROZEN = 10**6  # Numba copies contiguous arrays of up to this many bytes, and points to all others.
# Numba has a random generator of its own. The others return Python integers, which never overflow.
_UNLIKE_IN_NUMBA = {"random", "int", "round"}


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    """`code`, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)


def _names(function: FunctionType) -> set[str]:
    """The globals and attributes that `function` may read."""
    return {name for code in _code_objects(function.__code__) for name in code.co_names}


def _is_library(value: Any) -> bool:
    """Whether `value` is one of the libraries' modules, or a function or type of theirs with no state."""
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    package, *submodules = str(name).split(".")
    return isinstance(value, np.ufunc) or (package in _LIBRARIES and "random" not in submodules)


def _with_outer_values(function: FunctionType, convert: Callable[[Any], Any]) -> FunctionType:
    """A copy of `function` that has `convert(value)` for each value that it reads from outside.

    Tuples and a script's own modules are opened. Raises `ValueError` if a variable of the closure is unset.
    """
    names = _names(function)

    def converted(value: Any, within: tuple[ModuleType, ...] = ()) -> Any:
        if isinstance(value, tuple):
            return getattr(value, "_make", tuple)([converted(item, within) for item in value])
        if not isinstance(value, ModuleType) or _is_library(value) or value in within:
            return convert(value)
        module = ModuleType(value.__name__)
        vars(module)["__getattr__"] = partial(getattr, value)
        for name in names & vars(value).keys():
            setattr(module, name, converted(vars(value)[name], (*within, value)))
        return module

    outer = function.__globals__
    variables = outer | {name: converted(outer[name]) for name in names & outer.keys()}
    cells = tuple(CellType(converted(cell.cell_contents)) for cell in function.__closure__ or ())
    return FunctionType(function.__code__, variables, function.__name__, function.__defaults__, cells)


def _frozen(value: Any) -> Any:
    """What a function that Numba compiled now would keep of an outer `value`. Arrays are read-only there."""
    if not isinstance(value, np.ndarray):
        return value
    is_copied = value.flags.forc and value.nbytes <= _LARGEST_FROZEN
    array = value.copy(order="K") if is_copied else value.view()
    array.flags.writeable = False
    return array


class _NeedsNumba(Exception):
    """Python might not give what the compiled function gives."""


def _cross(a: Any, b: Any) -> np.ndarray:
    """`np.cross` for the two vectors that Maxwell's callables give it, at a tenth of its cost."""
    a, b = np.asarray(a), np.asarray(b)
    if a.shape != (3,) or b.shape != (3,):
        raise _NeedsNumba
    (x, y, z), (u, v, w) = a.tolist(), b.tolist()
    return np.array([y * w - z * v, z * u - x * w, x * v - y * u], np.result_type(a, b))


@cache
def _quick_numpy() -> ModuleType:
    module = ModuleType(np.__name__)
    vars(module).update(vars(np), cross=_cross)
    return module


def _imitated(value: Any) -> Any:
    """An outer `value` whose arithmetic either is Numba's, or raises an error."""
    if value is np or value is np.cross:
        return _quick_numpy() if value is np else _cross
    if type(value) in (int, float, complex):
        value = np.array(value)[()]  # NumPy's numbers report overflow, and negative powers of integers.
    if isinstance(value, np.ndarray | np.generic):
        # NumPy and Numba promote single precision differently, and add booleans differently.
        if value.dtype in (np.float64, np.complex128) or value.dtype.kind in "iu":
            return value
    elif value is None or isinstance(value, bool | str) or _is_library(value):
        return value
    raise _NeedsNumba


def _has_plain_code(function: FunctionType) -> bool:
    """Whether `function` has no loops, whose counters are Python integers, and only branches on comparisons.

    The sum of two comparisons is their logical "or" in NumPy, and a count in Numba.
    """
    for code in _code_objects(function.__code__):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for step, following in pairwise(steps):
            is_loop = step.opcode in dis.hasjrel + dis.hasjabs and step.argval <= step.offset
            if is_loop or (step.opname == "COMPARE_OP" and "JUMP" not in following.opname):
                return False
    return not _names(function) & _UNLIKE_IN_NUMBA


def _imitation(function: FunctionType) -> FunctionType | None:
    """A function that gives what the compiled `function` would, or raises an error; None if there is none."""
    with suppress(_NeedsNumba):
        return _with_outer_values(function, _imitated) if _has_plain_code(function) else None
    return None


def _call_at_each(
    function: Any, points: Any, normals: Any, domains: Any, result: Any, extra: Any, values: Any
) -> None:
    """Runs as it is, or compiled. As in bempp-cl, `result` passes from each point to the next."""
    for i in range(len(values)):
        function(points[i], normals[i], domains[i], result, *extra)
        for component in range(len(result)):
            values[i, component] = result[component]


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
        self._compiler = compiler
        self._jit = jit
        self._parameterized = parameterized
        self._seconds = 0.0  # Spent in Python so far.
        self._function = self._interpreted = function
        if jit:
            self._function = _with_outer_values(function, _frozen)
            self._interpreted = _imitation(self._function) or self._function
            if self._interpreted is self._function:
                # Compiling fixes the outer values of its helpers too. What Numba refuses runs as Python.
                with suppress(NumbaError):
                    self.compiled = compiler(self._function)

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
        result = np.zeros(values.shape[1], values.dtype)
        extra = (parameters,) if self._parameterized else ()

        def run(part: slice) -> None:
            # Numba passes a Python integer to a function that it does not compile.
            indices = domains[part] if self._jit else domains[part].tolist()
            places = points[part].copy(), normals[part].copy(), indices
            _call_at_each(self._interpreted, *places, result, extra, values[part])

        if not self._jit:
            run(slice(None))
            return True
        if "compiled" in vars(self):
            return False
        most_seconds = _COMPILE_SECONDS if len(result) == 1 else _VECTOR_COMPILE_SECONDS
        # Numba has its own answers to a division by zero, a root of -1 or a complex value in a real result.
        with suppress(Exception), np.errstate(all="raise", under="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error")
            for start in range(0, len(values), _BATCH):
                before = time.thread_time()
                run(slice(start, start + _BATCH))
                seconds = time.thread_time() - before
                self._seconds += seconds
                batches_left = (len(values) - start - 1) // _BATCH
                if batches_left and self._seconds + seconds * batches_left > most_seconds:
                    return False
            return True
        return False


def values_of(
    function: Any,
    points: np.ndarray,
    normals: np.ndarray,
    domains: np.ndarray,
    parameters: Any,
    components: int,
) -> np.ndarray:
    """(N, components) values of any callable of bempp-cl's, at (N, 3) `points`."""
    values = np.zeros((len(points), components), float if function.bempp_type == "real" else complex)
    parameters = np.zeros(0) if parameters is None else parameters
    if values.dtype.kind == "c":
        parameters = parameters.astype(complex)
    if function.bempp_vectorized:
        rows = values.T.copy()
        function(points.T.copy(), normals.T.copy(), domains.astype(float), rows, parameters)
        return rows.T
    if isinstance(function, DeferredCallable):
        if function.interpret(points, normals, domains, parameters, values):
            return values
        function = function.compiled
    _compiled_loop()(
        function, points, normals, domains, np.zeros(components, values.dtype), (parameters,), values
    )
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

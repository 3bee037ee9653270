"""`lstsq`, the replacement for bempp-cl's `gmres`, and what it keeps of an operator between calls."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypedDict, overload
from weakref import ref

from .._base.arguments import whole_number
from ..solver.options import Options
from . import internals
from .expression import operator_spaces
from .factors import Assembly, Factors, Info
from .internals import BemppOperator, Functions
from .spaces import functions_of

if TYPE_CHECKING:
    from typing_extensions import Unpack


class _NeuronOptions(TypedDict, total=False):
    neurons: int | None
    max_neurons: int | None
    activation: str
    seed: int


# As with `gmres`, the two `return_` flags set the length of the result.
# fmt: off
@overload
def lstsq(
    A: BemppOperator, b: Functions, tol: float = ..., restart: int | None = ..., maxiter: int | None = ...,
    use_strong_form: bool = ..., return_residuals: Literal[False] = ...,
    return_iteration_count: Literal[False] = ..., **options: Unpack[_NeuronOptions],
) -> tuple[Functions, Info]: ...
@overload
def lstsq(
    A: BemppOperator, b: Functions, tol: float = ..., restart: int | None = ..., maxiter: int | None = ...,
    use_strong_form: bool = ..., *, return_residuals: Literal[True],
    return_iteration_count: Literal[False] = ..., **options: Unpack[_NeuronOptions],
) -> tuple[Functions, Info, list[float]]: ...
@overload
def lstsq(
    A: BemppOperator, b: Functions, tol: float = ..., restart: int | None = ..., maxiter: int | None = ...,
    use_strong_form: bool = ..., *, return_residuals: Literal[False] = ...,
    return_iteration_count: Literal[True], **options: Unpack[_NeuronOptions],
) -> tuple[Functions, Info, int]: ...
@overload
def lstsq(
    A: BemppOperator, b: Functions, tol: float = ..., restart: int | None = ..., maxiter: int | None = ...,
    use_strong_form: bool = ..., *, return_residuals: Literal[True],
    return_iteration_count: Literal[True], **options: Unpack[_NeuronOptions],
) -> tuple[Functions, Info, list[float], int]: ...
@overload
def lstsq(
    A: BemppOperator, b: Functions, tol: float = ..., restart: int | None = ..., maxiter: int | None = ...,
    use_strong_form: bool = ..., return_residuals: bool = ...,
    return_iteration_count: bool = ..., **options: Unpack[_NeuronOptions],
) -> tuple[Functions | Info | list[float] | int, ...]: ...
# fmt: on


def lstsq(
    A: BemppOperator,
    b: Functions,
    tol: float = 1e-2,
    restart: int | None = None,
    maxiter: int | None = None,
    use_strong_form: bool = False,
    return_residuals: bool = False,
    return_iteration_count: bool = False,
    *,
    neurons: int | None = None,
    max_neurons: int | None = None,
    activation: str = "cos",
    seed: int = 0,
) -> tuple[Functions | Info | list[float] | int, ...]:
    """Solve `A x = b` for a bempp-cl operator and grid function, and return `x, info` as its `gmres` does.

    The assembly of `A` is kept for later calls, for as long as `A` lives.

    Args:
        A: A boundary operator or a blocked operator, not its `weak_form()`.
        b: A grid function, or for a blocked operator a list with one for each block row. A list of such
            right-hand sides is solved with one factorisation.
        tol: The relative L2 error of each function against the full solution on the same grid. It is not
            a residual.
        restart: Accepted as in `gmres`; it has no effect.
        maxiter: Accepted as in `gmres`; it has no effect. `max_neurons` limits the work.
        use_strong_form: Solve the strong form. `b` must then be in the range space of `A`.
        return_residuals: Also return the error estimate after each round of adding neurons.
        return_iteration_count: Also return the number of those rounds.
        neurons: Use the published method with this many neurons, as in `solve`.
        max_neurons: The most neurons that may be added.
        activation: The neurons' activation function, "cos" or "tanh".
        seed: The seed of the random neurons.

    Returns:
        `x, info`, followed by what the two `return_` flags ask for. `x` holds grid functions in the domain
            of `A`, nested like `b`. `info` is 0 if `tol` was met, and has the attributes `error_estimate`,
            `neurons` and `history`. A miss raises `BnmError`, unless the neurons were limited.
    """
    for name, value in (("restart", restart), ("maxiter", maxiter)):
        if value is not None:
            whole_number(value, name)
    options = Options(tol, seed, neurons, activation, max_neurons=max_neurons)
    with _kept_factors(A, options, use_strong_form) as factors:
        x, info = factors.solve(b)
    estimates = [estimate for _, estimate in info.history]
    results: list[Any] = [x, info]
    if return_residuals:
        results.append(estimates)
    if return_iteration_count:
        results.append(len(estimates))
    return tuple(results)


class _Kept(NamedTuple):
    """What is kept of an operator. It must not refer to the operator, which would then never be freed."""

    watcher: ref[Any]  # Its callback drops this entry.
    outline: list[object]
    assembly: Assembly
    settings: tuple[object, ...]
    factors: Factors | None


_KEPT: dict[int, _Kept] = {}  # By the operator's id, since a user's subclass may have no hash.


def _outline(operator: Any) -> Iterator[object]:
    """What tells whether an operator is still the same: a block may have been set, or a grid shifted."""
    yield [[(space.id, functions_of(space)) for space in side] for side in operator_spaces(operator)]
    structure = internals.structure(operator)
    yield type(structure)
    match structure:
        case internals.Leaf():
            yield structure
        case internals.Scaled(factor, inner):
            yield repr(factor)
            yield list(_outline(inner))
        case internals.Added(parts):
            yield [list(_outline(part)) for part in parts]
        case internals.Multiplied(left, right):
            yield list(_outline(left)), list(_outline(right))
        case internals.Blocked(rows):
            yield [[list(_outline(block)) for block in row] for row in rows]


@contextmanager
def _kept_factors(operator: Any, options: Options, strong: bool) -> Iterator[Factors]:
    """The factors of `operator`. They leave the store while in use, so that two threads never share them."""
    key = id(operator)
    outline = list(_outline(operator))
    settings = (*astuple(options), strong)
    kept = _KEPT.pop(key, None)
    if kept is None or kept.outline != outline:
        kept = _Kept(ref(operator, partial(_KEPT.pop, key)), outline, Assembly(), (), None)
    if kept.factors is None or kept.settings != settings:
        kept = kept._replace(settings=settings, factors=None)  # Frees them before the next are made.
        factors = Factors(operator, options, strong, kept.assembly)
    else:
        factors = kept.factors
    try:
        yield factors
    except BaseException:
        _KEPT[key] = kept._replace(factors=None)
        raise
    _KEPT[key] = kept._replace(factors=factors if factors._is_reusable else None)

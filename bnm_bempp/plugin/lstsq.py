"""The replacement for bempp-cl's `gmres`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, TypedDict, overload

from .._base.arguments import whole_number
from ..solver.options import Options
from .bempp_types import BemppOperator, Functions
from .factors import Info
from .reuse import kept_factors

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
            of `A`, nested like `b`. `info` is 0 if `tol` was met; otherwise there is also a warning. It has
            the attributes `error_estimate`, `neurons` and `history`.
    """
    for name, value in (("restart", restart), ("maxiter", maxiter)):
        if value is not None:
            whole_number(value, name)
    options = Options(tol, seed, neurons, activation, max_neurons=max_neurons)
    with kept_factors(A, options, use_strong_form) as factors:
        x, info = factors.solve(b)
    estimates = [estimate for _, estimate in info.history]
    return x, info, *[estimates] * bool(return_residuals), *[len(estimates)] * bool(return_iteration_count)

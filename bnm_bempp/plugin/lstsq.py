"""The stand-in for bempp-cl's `gmres`."""

from typing import Any

from .._base.arguments import whole_number
from ..solver.options import Options
from .factors import Factors


def lstsq(
    A: Any,
    b: Any,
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
) -> tuple[Any, ...]:
    """Solve `A x = b` for a bempp-cl operator and grid function, and return `x, info` as its `gmres` does.

    A blocked operator takes and gives a list of grid functions. A list of right-hand sides gives a list of
    solutions. `info` is 0 when `tol` was met; otherwise there is also a warning. It has the attributes
    `error_estimate`, `neurons` and `history`.

    `tol` is the relative L2 error of each function against the full solution on the same grid, not a
    residual. `return_residuals` adds the error estimate of each round of growth, and
    `return_iteration_count` the number of rounds. `restart` and `maxiter` have no effect; `max_neurons`
    limits the growth. `neurons`, `activation` and `seed` are as in `solve`.
    """
    for name, value in (("restart", restart), ("maxiter", maxiter)):
        if value is not None:
            whole_number(value, name)
    options = Options(tol, seed, neurons, activation, max_neurons=max_neurons)
    x, info = Factors(A, options, use_strong_form).solve(b)
    estimates = [estimate for _, estimate in info.history]
    return x, info, *[estimates] * bool(return_residuals), *[len(estimates)] * bool(return_iteration_count)

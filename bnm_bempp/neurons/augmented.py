"""The default: one least-squares problem over neurons and the directions that the residual asks for.

This is deflated GMRES. The system on the coarsest neurons is solved directly, and Krylov vectors add what
those neurons lack. There are few neurons where iteration is quick, and more wherever it stalls.
"""

from collections.abc import Callable

import numpy as np

from .correction import Corrected, Load, Solver, correct
from .deflated import Deflated
from .projected import Projected
from .result import Result, conclude, estimates_of

# A fit by neurons alone takes most of the tolerance. Without one, the iteration's share is this much larger.
_LOOSENING = 2.0
# A rougher tolerance would end the iteration before it has met the slow modes that its estimate depends on.
_ROUGHEST = 1e-2
# So would a good start. On graded heads and in cavities, its few steps showed as little as a fourth of them.
_UNSEEN_FROM_A_START = 5.0


def _iterate(solver: Solver, load: Load, tol: float) -> tuple[Corrected, float]:
    """The solutions, and the largest of their estimates."""
    start = None
    if load.start is not None:
        start = solver.from_nodes(load.start)
        solver.inverse_norm *= _UNSEEN_FROM_A_START
    corrected = correct(solver, load, _LOOSENING * min(tol, _ROUGHEST), start)
    return corrected, float(estimates_of(solver, corrected, corrected.coefficients).max())


def solve_deflated(
    deflated: Deflated,
    load: Load,
    tol: float,
    report: Callable[[int, float], None] = lambda neurons, estimate: None,
) -> Result | None:
    """As `solve_augmented`, with one level of neurons; or None if the iteration stalls."""
    corrected, estimate = _iterate(deflated, load, tol)
    if deflated.stalled:
        return None
    report(deflated.neurons, estimate)
    x, history = corrected.coefficients, [(deflated.neurons, estimate)]
    return conclude(deflated, corrected, x, deflated.to_nodes(x), deflated.patches, history)


def solve_augmented(
    projected: Projected,
    load: Load,
    tol: float,
    report: Callable[[int, float], None] = lambda neurons, estimate: None,
) -> Result:
    """Solve for every column of `load`. `report` gets the neurons and the estimate at the end."""
    first = len(projected.rounds)
    corrected, estimate = _iterate(projected, load, tol)
    active = np.zeros(projected.size, bool)
    active[projected.factor.chosen] = True
    history = [*projected.rounds[first:], (int(active.sum()), estimate)]
    report(*history[-1])
    values = projected.to_nodes(corrected.coefficients)
    return conclude(
        projected, corrected, corrected.coefficients, values, projected.smallest_patches(active), history
    )

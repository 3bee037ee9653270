"""The default: one least-squares problem over neurons and the directions that the residual asks for.

This is deflated GMRES. The system on the coarsest neurons is solved directly, and Krylov vectors add what
those neurons lack. There are few neurons where iteration is quick, and more wherever it stalls.
"""

from collections.abc import Callable

import numpy as np

from .correction import Load, correct
from .projected import Projected
from .result import Result, conclude, estimates_of

# A fit by neurons alone takes most of the tolerance. Without one, the iteration's share is this much larger.
_LOOSENING = 2.0
# A rougher tolerance would end the iteration before it has met the slow modes that its estimate depends on.
_ROUGHEST = 1e-2


def solve_augmented(
    projected: Projected,
    load: Load,
    tol: float,
    report: Callable[[int, float], None] = lambda neurons, estimate: None,
) -> Result:
    """Solve for every column of `load`. `report` gets the neurons and the estimate at the end."""
    first = len(projected.rounds)
    start = None if load.start is None else projected.from_nodes(load.start)
    corrected = correct(projected, load, _LOOSENING * min(tol, _ROUGHEST), start)
    active = np.zeros(projected.size, bool)
    active[projected.factor.chosen] = True
    estimate = float(estimates_of(projected, corrected, corrected.coefficients).max())
    history = [*projected.rounds[first:], (int(active.sum()), estimate)]
    report(*history[-1])
    values = projected.to_nodes(corrected.coefficients)
    return conclude(projected, corrected, corrected.coefficients, values, active, history)

"""Boundary operators on curves in the plane, as dense Galerkin matrices."""

from dataclasses import replace

import numpy as np

from ..._base.errors import BnmError
from ..._base.resources import in_parallel, require_memory, serial_blas
from ..form import Form
from ..green import GreenFunction
from ..space import Space
from .element_integrals import ElementIntegrals, within
from .pair_rules import apart_rule
from .panels import FAR, POINTS_AT_ONCE, default_green, oriented, panels_of, point_counts

_BYTES_PER_ENTRY = 48  # Three complex copies, while the rows are summed into the unknowns.
_LEAST_TASK_PANELS = 24  # A thread's task integrates its close pairs together, which is slow for fewer.


def planar_matrix(
    test: Space, trial: Space, form: Form, accuracy: float, green: GreenFunction | None = None
) -> np.ndarray:
    """The Galerkin matrix of `form`, for two spaces with the same normals on one mesh.

    `green` replaces the free-space Green's function. Its wavenumber must be that of `form`.
    """
    green = green or default_green(trial, form.k)
    if green.k != form.k:
        raise BnmError(f"The operator has k = {form.k} and its Green's function {green.k}; make them equal.")
    real = form.is_real and green.is_real
    require_memory(
        _BYTES_PER_ENTRY * test.dofs.size * trial.size,
        f"The operator on {trial.size:,} unknowns",
        "use fewer points on the curve, or a lower order",
    )
    numbers = np.array(form, complex)
    form = Form(*(numbers.real if real and not form.k else numbers))
    short, long = map(max, *(point_counts(space, form.k, accuracy) for space in (test, trial)))
    integrals = ElementIntegrals(form, green, trial.order, long)
    x, y, origin = panels_of(test), panels_of(trial), panels_of(trial)[0, 0]
    step, nodes = max(1, POINTS_AT_ONCE // (len(y) * short**2)), trial.order + 1
    spread = replace(trial, dofs=oriented(trial, trial.dofs.copy())).gathering
    out = np.empty((len(x), nodes, trial.size), np.result_type(*form))

    def fill(start: int, stop: int) -> None:
        own, rule = x[start:stop, None], apart_rule(trial.order, short)
        local = np.concatenate(
            [
                integrals.by_rule(own[i : i + step] - origin, y - origin, rule)
                for i in range(0, len(own), step)
            ]
        )
        s, t = np.nonzero(within(own, y, FAR))
        local[s, t] = integrals.close(own[s, 0] - y[t, :1], y[t] - y[t, :1])
        summed = spread @ local.transpose(1, 3, 0, 2).reshape(trial.dofs.size, -1)
        out[start:stop] = summed.T.reshape(len(own), nodes, -1)

    with serial_blas:
        in_parallel(fill, len(x), max(_LEAST_TASK_PANELS, step))
    matrix = replace(test, dofs=oriented(test, test.dofs.copy())).gather(out)
    return np.ascontiguousarray(matrix.real) if real else matrix

"""Sums of the Galerkin integrand over pairs of curved elements, one pair in each lane."""

from typing import Any

from ..._base.compile import helper
from .integrand import FIRST_TANGENT, NORMAL, SECOND_TANGENT, add_complex, at_pair, partners, times
from .lanes import get, spread
from .vectors import along, dot, put_scaled, vector


@helper
def add_pairs(
    test: Any, x_table: Any, trial: Any, y_table: Any, groups: Any, form: Any, skip: Any, out: Any, work: Any
) -> None:
    """Add the element matrices to `out` (nodes, nodes, 2, lanes), except in lanes where `skip` is 1.

    `groups` is as in `partners`. `work` is two arrays: (points, 11, lanes) and (nodes * points, 6, lanes).
    """
    values, sums = work
    nodes, weight, zero = x_table.shape[2], form[4], spread(test, 0)
    for p in range(len(x_table)):
        nx, xu, xv = vector(test, p, NORMAL), vector(test, p, FIRST_TANGENT), vector(test, p, SECOND_TANGENT)
        start, stop = partners(groups, p, len(y_table))
        for q in range(start, stop):
            vr, vi, gr, gi = at_pair(test, p, nx, trial, q, vector(trial, q, NORMAL), form, skip)
            put_scaled(values, q, 0, (vr, vi, zero), 1)
            if weight == 0:
                continue
            wr, wi = times(weight, gr, gi)
            yu, yv = vector(trial, q, FIRST_TANGENT), vector(trial, q, SECOND_TANGENT)
            put_scaled(values, q, 2, (wr, wi, zero), dot(xv, yv))
            put_scaled(values, q, 4, (wr, wi, zero), dot(xv, yu))
            put_scaled(values, q, 6, (wr, wi, zero), dot(xu, yv))
            put_scaled(values, q, 8, (wr, wi, zero), dot(xu, yu))
        for b in range(nodes):
            for part in range(2):
                plain = by_u = by_v = zero
                for q in range(start, stop):
                    plain += y_table[q, 0, b] * get(values, (q, part))
                    if weight == 0:
                        continue
                    su, sv = y_table[q, 1, b], y_table[q, 2, b]
                    by_u += su * get(values, (q, 2 + part)) - sv * get(values, (q, 4 + part))
                    by_v += sv * get(values, (q, 8 + part)) - su * get(values, (q, 6 + part))
                put_scaled(sums, b * len(x_table) + p, 3 * part, (plain, by_u, by_v), 1)
    # Three test functions at a time share each load; a short last group repeats its final function.
    for b in range(nodes):
        for a in range(0, nodes, 3):
            a1, a2 = min(a + 1, nodes - 1), min(a + 2, nodes - 1)
            real = imaginary = (zero, zero, zero)
            for p in range(len(x_table)):
                for row in range(3 if weight else 1):
                    shapes = (x_table[p, row, a], x_table[p, row, a1], x_table[p, row, a2])
                    real = along(real, get(sums, (b * len(x_table) + p, row)), shapes)
                    imaginary = along(imaginary, get(sums, (b * len(x_table) + p, 3 + row)), shapes)
            for i in range(min(3, nodes - a)):
                add_complex(out, a + i, b, 1, real[i], imaginary[i])

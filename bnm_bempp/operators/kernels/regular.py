"""One block of matrix rows, by Gauss rules whose degree follows the distance and each element's size."""

from typing import Any

from ..._base.compile import inline, kernel
from . import curved, flat
from .integrand import POINT_ROWS, clear, place
from .lanes import WIDTH, add, get, larger, least, most, put, root, smaller, transpose
from .triangles import point
from .vectors import dot, minus, vector

_FAR_AWAY = 1e9  # Added to the separation of skipped lanes, so that they do not decide the rule.


@inline
def choose_rule(gauss: Any, separation: float, radius: float) -> int:
    """The first rule of a `selection.GaussRules` that suits an element of this radius at this separation."""
    rule = 0
    while rule < len(gauss.separations) - 1 and (
        separation < gauss.separations[rule] or radius > gauss.radii[rule]
    ):
        rule += 1
    return rule


@inline
def _load(elements: Any, element: int, origin: Any, nodes: Any, balls: Any, lane: int) -> None:
    for axis in range(3):
        for b in range(len(nodes)):
            nodes[b, axis, lane] = elements.nodes[element, b, axis] - origin[axis]
        balls[0, axis, lane] = elements.centres[element, axis] - origin[axis]
    balls[0, 3, lane], balls[0, 4, lane] = elements.radii[element], elements.signs[element]


@inline
def _load_pack(elements: Any, chosen: Any, first: int, origin: Any, nodes: Any, balls: Any) -> None:
    """The elements `chosen[first:]`, as far as there are lanes; the last is repeated to fill them."""
    for lane in range(WIDTH):
        _load(elements, chosen[min(first + lane, len(chosen) - 1)], origin, nodes, balls, lane)


@inline
def _add_close(close: Any, element: int, cursor: int, pack: Any, rows: Any, work: Any) -> int:
    """Add the finished matrices of `element` within `pack`, mark their lanes, and move the cursor on."""
    starts, partners, matrices = close
    put(work.balls, (0, 5), 0)
    lane = 0
    while cursor < starts[element + 1] and partners[cursor] <= pack[-1]:
        while pack[lane] < partners[cursor]:
            lane += 1
        if pack[lane] == partners[cursor]:
            for same in range(lane, WIDTH if lane == len(pack) - 1 else lane + 1):
                work.balls[0, 5, same] = 1
            for a in range(len(rows)):
                for b in range(len(rows) if rows[a] >= 0 else 0):
                    work.sums[b, rows[a], 0, lane] += matrices[cursor, a, b].real
                    work.sums[b, rows[a], 1, lane] += matrices[cursor, a, b].imag
        cursor += 1
    return cursor


@inline
def _add_curved(
    test: Any, lane: int, trial: Any, tables: Any, form: Any, skip: Any, rows: Any, work: Any
) -> None:
    for p in range(len(tables[0])):
        for row in range(POINT_ROWS):
            put(work.test, (p, row), test[p, row, lane])
    clear(work.pair)
    curved.add_pairs(work.test, tables[0], trial, tables[1], (rows[:0], 0), form, skip, work.pair, work.inner)
    for a in range(len(rows)):
        for b in range(len(rows) if rows[a] >= 0 else 0):
            add(work.sums, (b, rows[a], 0), get(work.pair, (a, b, 0)))
            add(work.sums, (b, rows[a], 1), get(work.pair, (a, b, 1)))


@inline
def _scatter(columns: Any, work: Any, out: Any) -> None:
    """Add each lane of the sums to the `columns` (elements, nodes) of its element."""
    for b in range(columns.shape[1]):
        for tile in range(len(out)):
            for part in range(2):
                transpose(work.sums[b, tile * WIDTH :], part, work.tile)
                for lane in range(len(columns)):
                    if columns[lane, b] >= 0:
                        add(out, (tile, columns[lane, b], part), get(work.tile, (lane, part)))


@kernel
def fill_rows(
    test: Any, tests: Any, rows: Any, trial: Any, trials: Any, columns: Any,
    close: Any, gauss: Any, form: Any, work: Any, placed: Any, out: Any,
) -> None:  # fmt: skip
    """Add the elements `tests` of `test` against `trials` of `trial` to `out` (row tiles, columns, 2, lanes).

    `rows` and `columns` give each listed element's place in `out`, by node, or -1. `trials` is sorted.
    `close` is (starts, partners, matrices): for each test element, the sorted trial elements that Gauss
    rules cannot serve, and their finished matrices. `placed` is scratch for the rules' points on the
    test elements: (packs, points, POINT_ROWS, lanes).
    """
    origin = point(test.centres, tests[0])
    for group in range(len(placed)):
        _load_pack(test, tests, group * WIDTH, origin, work.test_nodes, work.balls)
        for rule in range(len(gauss.radii)):
            own = slice(gauss.starts[rule], gauss.starts[rule + 1])
            signs = get(work.balls, (0, 4))
            place(work.test_nodes, signs, gauss.table[own], gauss.weights[own], placed[group][own])
    for i in range(len(tests)):
        work.cursors[i] = close[0][tests[i]]
    for first in range(0, len(trials), WIDTH):
        _load_pack(trial, trials, first, origin, work.trial_nodes, work.balls)
        for rule in range(len(work.ready)):
            work.ready[rule] = False
        clear(work.sums)
        centres, radii = vector(work.balls, 0, 0), get(work.balls, (0, 3))
        widest = most(radii)
        for i in range(len(tests)):
            element = tests[i]
            work.cursors[i] = _add_close(
                close, element, work.cursors[i], trials[first : first + WIDTH], rows[i], work
            )
            skip = get(work.balls, (0, 5))
            d = minus(centres, minus(point(test.centres, element), origin))
            large = larger(radii, test.radii[element])
            gaps = root(dot(d, d) + skip) - smaller(radii, test.radii[element])
            separation = least(gaps / large + _FAR_AWAY * skip)
            x_rule = choose_rule(gauss, separation, test.radii[element])
            y_rule = choose_rule(gauss, separation, widest)
            here = slice(gauss.starts[x_rule], gauss.starts[x_rule + 1])
            there = slice(gauss.starts[y_rule], gauss.starts[y_rule + 1])
            tables = gauss.table[here], gauss.table[there]
            weights = gauss.weights[here], gauss.weights[there]
            x, y = placed[i // WIDTH][here], work.trial[there]
            if not work.ready[y_rule]:
                place(work.trial_nodes, get(work.balls, (0, 4)), tables[1], weights[1], y)
                work.ready[y_rule] = True
            if rows.shape[1] != 3:
                _add_curved(x, i % WIDTH, y, tables, form, skip, rows[i], work)
                continue
            operands = x, i % WIDTH, y, tables, weights, form, skip, rows[i], work.sums, work.inner
            if len(x) == 3 and len(y) == 3:
                flat.add_rows(3, 3, *operands)
            else:
                flat.add_rows(len(x), len(y), *operands)
        _scatter(columns[first : first + WIDTH], work, out)

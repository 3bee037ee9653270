"""One block of matrix rows, by Gauss rules whose degree follows the distance between the elements."""

from typing import Any

from ..._base.compile import inline, kernel
from .galerkin import clear, integrate, place
from .green import dot, minus, vector
from .lanes import WIDTH, add, get, larger, least, most, put, root, smaller, spread
from .triangles import point


@inline
def choose_rule(ladder: Any, separation: float, radius: float) -> int:
    """The first rule of a `rules.Ladder` that suits an element of this radius at this separation."""
    rule = 0
    while rule < len(ladder.separations) - 1 and (
        separation < ladder.separations[rule] or radius > ladder.radii[rule]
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


@kernel
def fill_rows(
    test: Any, tests: Any, rows: Any, trial: Any, trials: Any, columns: Any,
    close: Any, ladder: Any, form: Any, work: Any, out: Any,
) -> None:  # fmt: skip
    """Add the elements `tests` of `test` against `trials` of `trial` to `out` (row tiles, columns, 2, lanes).

    `rows` and `columns` give each listed element's place in `out`, by node, or -1. `trials` is sorted.
    `close` is (starts, partners, matrices): for each test element, the sorted trial elements that Gauss
    rules cannot serve, and their finished matrices.
    """
    starts, partners, matrices = close
    count = rows.shape[1]
    origin = point(test.centres, tests[0])
    cursors, ready = work.cursors, work.ready
    for i in range(len(tests)):
        cursors[i] = starts[tests[i]]
    for first in range(0, len(trials), WIDTH):
        filled = min(WIDTH, len(trials) - first)
        for lane in range(WIDTH):
            _load(trial, trials[first + min(lane, filled - 1)], origin, work.trial_nodes, work.balls, lane)
        for rule in range(len(ready)):
            ready[rule] = False
        clear(work.sums)
        centres, radii = vector(work.balls, 0, 0), get(work.balls, (0, 3))
        for i in range(len(tests)):
            element = tests[i]
            clear(work.pair)
            put(work.balls, (0, 5), 0)
            lane = 0
            while cursors[i] < starts[element + 1] and partners[cursors[i]] <= trials[first + filled - 1]:
                while trials[first + lane] < partners[cursors[i]]:
                    lane += 1
                if trials[first + lane] == partners[cursors[i]]:
                    for same in range(lane, WIDTH if lane == filled - 1 else lane + 1):
                        work.balls[0, 5, same] = 1
                    for a in range(count):
                        for b in range(count):
                            value = matrices[cursors[i], a, b]
                            work.pair[a, b, 0, lane], work.pair[a, b, 1, lane] = value.real, value.imag
                cursors[i] += 1
            skip = get(work.balls, (0, 5))
            d = minus(centres, minus(point(test.centres, element), origin))
            large = larger(radii, test.radii[element])
            separation = (root(dot(d, d) + skip) - smaller(radii, test.radii[element])) / large
            rule = choose_rule(ladder, least(separation + 1e9 * skip), most(large))
            start, stop = ladder.starts[rule], ladder.starts[rule + 1]
            table, weights, placed = (
                ladder.table[start:stop],
                ladder.weights[start:stop],
                work.trial[start:stop],
            )
            if not ready[rule]:
                place(work.trial_nodes, get(work.balls, (0, 4)), table, weights, placed)
                ready[rule] = True
            for b in range(count):
                for axis in range(3):
                    put(work.test_nodes, (b, axis), test.nodes[element, b, axis] - origin[axis])
            place(work.test_nodes, spread(placed, test.signs[element]), table, weights, work.test)
            integrate(work.test, table, placed, table, False, form, skip, work.pair, work.inner)
            for a in range(count):
                if rows[i, a] >= 0:
                    for b in range(count):
                        add(work.sums, (rows[i, a], b, 0), get(work.pair, (a, b, 0)))
                        add(work.sums, (rows[i, a], b, 1), get(work.pair, (a, b, 1)))
        for b in range(count):
            for lane in range(filled):
                column = columns[first + lane, b]
                if column >= 0:
                    for tile in range(len(out)):
                        for row in range(WIDTH):
                            out[tile, column, 0, row] += work.sums[tile * WIDTH + row, b, 0, lane]
                            out[tile, column, 1, row] += work.sums[tile * WIDTH + row, b, 1, lane]

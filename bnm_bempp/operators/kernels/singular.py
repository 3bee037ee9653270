"""Element matrices of pairs that touch (Duffy rules) or nearly touch (Gauss rules on pieces).

A piece of a Lagrange element is a Lagrange element itself. So each lane integrates a pair of pieces as if
they were elements, and the result is mapped back to their parents' shape functions.
"""

from typing import Any

from ..._base.compile import helper, inline, kernel
from . import curved, flat
from .integrand import clear, place
from .lanes import WIDTH, get, put, spread
from .triangles import (
    bisect,
    combine,
    copy_piece,
    edge_gap,
    length,
    longest_edge,
    outline,
    point,
    shapes_at,
    signed_share,
    whole,
    within,
)
from .vectors import minus

# Bisections of the two pieces together. Pieces that are still too close then hold 1e-9 of their elements'
# areas. Their integrals are at most of that relative size, and are left out.
DEPTH = 60
# Elements that nearly touch at a point need few pieces. Those that face each other across a narrow gap need
# the square of their size over the gap, and are given up after this many.
_MOST_PIECES = 1_000_000


@inline
def _load(elements: Any, element: int, piece: Any, origin: Any, side: int, lane: int, work: Any) -> None:
    """Put a piece into a lane, and keep its parent's shape functions at its nodes."""
    lattice, shapes = elements.lattice, work.shapes
    nodes = work.trial_nodes if side else work.test_nodes
    work.balls[0, side, lane] = elements.signs[element] * (1 if signed_share(piece) > 0 else -1)
    if len(lattice) == 3:  # The nodes are the piece's corners, and the shape functions their coordinates.
        a, b, c = (
            minus(point(elements.nodes[element], 0), origin),
            minus(point(elements.nodes[element], 1), origin),
            minus(point(elements.nodes[element], 2), origin),
        )
        for node in range(3):
            u, v = piece[node, 0], piece[node, 1]
            for axis in range(3):
                nodes[node, axis, lane] = (1 - u - v) * a[axis] + u * b[axis] + v * c[axis]
            for corner, share in enumerate((1 - u - v, u, v)):
                work.restrictions[side, node, corner, lane] = share
        return
    for node in range(len(lattice)):
        u, v = within(piece, lattice[node, 1] / lattice[0, 0], lattice[node, 2] / lattice[0, 0])
        shapes_at(lattice, u, v, shapes)
        position = minus(combine(shapes[0], elements.nodes[element]), origin)
        for axis in range(3):
            nodes[node, axis, lane] = position[axis]
        for other in range(len(lattice)):
            work.restrictions[side, node, other, lane] = shapes[0, other]


@helper
def _restrict(matrix: Any, restriction: Any, out: Any) -> None:
    """Take the rows of `matrix` from a piece's shape functions to its parent's, and transpose it."""
    for j in range(len(matrix)):
        for a in range(len(matrix)):
            real = imaginary = spread(matrix, 0)
            for i in range(len(matrix)):
                real += get(restriction, (i, a)) * get(matrix, (i, j, 0))
                imaginary += get(restriction, (i, a)) * get(matrix, (i, j, 1))
            put(out, (j, a, 0), real)
            put(out, (j, a, 1), imaginary)


@helper
def _integrate_lanes(filled: int, rule: Any, form: Any, work: Any, out: Any) -> None:
    """Integrate the lanes, and add the first `filled` to the matrices of the pairs that own them."""
    x_table, y_table, x_weights, y_weights, starts = rule
    clear(work.pair)
    first = 0
    for start in range(0, len(y_table), len(work.test)):
        stop, last = min(start + len(work.test), len(y_table)), len(x_table)
        if len(starts):  # The test points whose groups overlap this run of trial points.
            first += starts[first + 1] <= start
            last = first + 1
            while starts[last] < stop:
                last += 1
        x, y, groups = x_table[first:last], y_table[start:stop], (starts[first:], start)
        place(work.test_nodes, get(work.balls, (0, 0)), x, x_weights[first:last], work.test)
        place(work.trial_nodes, get(work.balls, (0, 1)), y, y_weights[start:stop], work.trial)
        skip = spread(work.test, 0)
        if x.shape[2] == 3:
            flat.add_pairs(work.test, x, work.trial, y, groups, form, skip, work.pair)
        else:
            curved.add_pairs(work.test, x, work.trial, y, groups, form, skip, work.pair, work.inner)
        first = last - 1
    count, back = len(work.pair), work.restrictions
    _restrict(work.pair, back[0], work.half_restricted)
    _restrict(work.half_restricted, back[1], work.pair)
    for lane in range(filled):
        for a in range(count):
            for b in range(count):
                out[work.cursors[lane], a, b] += complex(work.pair[a, b, 0, lane], work.pair[a, b, 1, lane])


@kernel
def fill_pairs(
    test: Any,
    trial: Any,
    pairs: Any,
    chosen: Any,
    rule: Any,
    clearance: float,
    form: Any,
    work: Any,
    out: Any,
) -> int:
    """Add the matrices of `pairs[chosen]` to `out[chosen]`, all by one `rule`.

    A row of `pairs` is the two elements, then the two corners that each starts with. With a `clearance`,
    pieces are bisected until their gap is that many times their longest edge.
    Returns -1, or stops at a pair that needs too many pieces and returns it.
    """
    stack, depths = work.pieces, work.depths
    lane = 0
    for pair in chosen:
        s, t = pairs[pair, 0], pairs[pair, 1]
        whole(stack[0, 0], pairs[pair, 2], pairs[pair, 3])
        whole(stack[0, 1], pairs[pair, 4], pairs[pair, 5])
        top, depths[0], pieces = 0, 0, 0
        while top >= 0:
            origin, negligible = point(test.centres, s), False
            pieces += 1
            if pieces > 2 * _MOST_PIECES:
                return pair
            if clearance > 0:
                a, b, c, x, x_bulge = outline(test.nodes[s], test.lattice, stack[top, 0], work.shapes)
                d, e, f, y, y_bulge = outline(trial.nodes[t], trial.lattice, stack[top, 1], work.shapes)
                (x_size, x_apex), (y_size, y_apex) = longest_edge(a, b, c), longest_edge(d, e, f)
                needed = clearance * max(x_size, y_size) + x_bulge + y_bulge
                apart = length(minus(x, y))
                if apart < needed or (
                    apart - (x_size + y_size) * 2 / 3 < needed
                    and min(
                        edge_gap(a, b, d, e, f), edge_gap(b, c, d, e, f), edge_gap(c, a, d, e, f),
                        edge_gap(d, e, a, b, c), edge_gap(e, f, a, b, c),
                    ) < needed
                ):  # fmt: skip
                    if depths[top] < DEPTH:
                        side, apex = (0, x_apex) if x_size >= y_size else (1, y_apex)
                        copy_piece(stack[top, 1 - side], stack[top + 1, 1 - side])
                        bisect(stack[top, side], apex, stack[top + 1, side])
                        depths[top] = depths[top + 1] = depths[top] + 1
                        top += 1
                        continue
                    negligible = True
                origin = x
            if not negligible:
                _load(test, s, stack[top, 0], origin, 0, lane, work)
                _load(trial, t, stack[top, 1], origin, 1, lane, work)
                work.cursors[lane] = pair
                lane += 1
            top -= 1
            if lane == WIDTH or (top < 0 and pair == chosen[-1]):
                _integrate_lanes(lane, rule, form, work, out)
                lane = 0
    return -1

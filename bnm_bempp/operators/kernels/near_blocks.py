"""The entries of near blocks.

`fill_pairs` integrates pairs of elements that touch, by Duffy rules, or that nearly touch, by Gauss rules on
pieces. A piece of a Lagrange element is a Lagrange element itself. So each lane integrates a pair of pieces
as if they were elements, and the result is mapped back to their parents' shape functions.

`fill_rows` adds all other pairs, by Gauss rules whose degree follows the distance and each element's size.
"""

from typing import Any, NamedTuple

from ..._base.compile import helper, inline, kernel
from .integrand import add_curved_pairs, add_curved_rows, add_flat_pairs, add_flat_rows, clear, place
from .lanes import (
    WIDTH,
    add,
    dot,
    get,
    larger,
    least,
    minus,
    most,
    put,
    root,
    smaller,
    spread,
    transpose,
    vector,
)
from .triangles import (
    TIE_BREAK,
    are_apart,
    bisect,
    combine,
    copy_piece,
    length,
    longest_edge,
    outline,
    point,
    shapes_at,
    signed_share,
    whole,
    within,
)

# The most bisections of two pieces together. Pieces that are still too close then hold 1e-9 of their
# elements' areas. Their integrals are at most of that relative size, and are left out.
DEPTH = 60
# Elements that nearly touch at a point need few bisections. Those that face each other across a narrow gap
# need a number that grows as the square of their size over the gap, and are given up after this many.
_MOST_BISECTIONS = 1_000_000
_FAR_AWAY = 1e9  # Added to the separation of skipped lanes, so that they do not decide the rule.

# The rows of `Scratch.lanes`. The first three are the centre of each lane's element.
_RADIUS = 3
_TEST_SIGN = 4
_TRIAL_SIGN = 5
_SKIP = 6
LANE_ROWS = 7


class Scratch(NamedTuple):
    """One thread's scratch arrays. Those with lanes have them as their last axis."""

    test_nodes: Any  # (nodes, 3, lanes)
    trial_nodes: Any
    lanes: Any  # (1, LANE_ROWS, lanes)
    test: Any  # (points, POINT_ROWS, lanes): a rule, placed on the elements.
    trial: Any
    points: Any  # (points, 12, lanes): for the sums of `integrand`.
    pairs: Any  # (pairs of points, 4, lanes)
    function: Any  # (points, 4): one test function's value and curl.
    matrices: Any  # (nodes, nodes, 2, lanes): element matrices.
    exchanges: Any  # The same, for the exchange term of `integrand`.
    half_restricted: Any  # The same, while they are mapped from pieces to elements.
    restrictions: Any  # (2, nodes, nodes, lanes): each element's shape functions at its piece's nodes.
    pieces: Any  # (DEPTH + 2, 2, 3, 2): a stack of pairs of pieces.
    depths: Any  # Their numbers of bisections.
    shapes: Any  # (3, nodes): the shape functions at one point.
    lane_pairs: Any  # (lanes,): the pair of elements that each lane belongs to.
    sums: Any  # (nodes, rows, 2, lanes): a leaf's rows against a pack of trial elements.
    tile: Any
    cursors: Any  # For each test element, its next close pair.
    is_placed: Any  # Which rules have been placed on the pack of trial elements.


@inline
def _load_piece(
    elements: Any, element: int, piece: Any, origin: Any, side: int, lane: int, work: Any
) -> None:
    """Put a piece into a lane, and keep its parent's shape functions at its nodes. `side` is 1 for trial."""
    lattice = elements.lattice
    parent = elements.nodes[element]
    nodes = work.trial_nodes if side else work.test_nodes
    work.lanes[0, _TEST_SIGN + side, lane] = elements.signs[element] * (1 if signed_share(piece) > 0 else -1)
    if len(lattice) == 3:  # The nodes are the piece's corners, and the shape functions their coordinates.
        a = minus(point(parent, 0), origin)
        b = minus(point(parent, 1), origin)
        c = minus(point(parent, 2), origin)
        for node in range(3):
            u, v = piece[node, 0], piece[node, 1]
            for axis in range(3):
                nodes[node, axis, lane] = (1 - u - v) * a[axis] + u * b[axis] + v * c[axis]
            for corner, share in enumerate((1 - u - v, u, v)):
                work.restrictions[side, node, corner, lane] = share
        return
    for node in range(len(lattice)):
        u, v = within(piece, lattice[node, 1] / lattice[0, 0], lattice[node, 2] / lattice[0, 0])
        shapes_at(lattice, u, v, work.shapes)
        position = minus(combine(work.shapes[0], parent), origin)
        for axis in range(3):
            nodes[node, axis, lane] = position[axis]
        for other in range(len(lattice)):
            work.restrictions[side, node, other, lane] = work.shapes[0, other]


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
def _integrate_lanes(filled: int, rule: Any, form: Any, exchanged: Any, work: Any, out: Any) -> None:
    """Integrate the lanes, and add the first `filled` to the matrices of the pairs that they belong to."""
    x_table, y_table, x_weights, y_weights, starts = rule
    matrices, exchanges = work.matrices, work.exchanges
    asymmetry = form[2] - form[3]
    exchange = len(exchanged) > 0 and asymmetry != 0
    clear(matrices)
    clear(exchanges)
    first = 0
    for start in range(0, len(y_table), len(work.test)):
        stop = min(start + len(work.test), len(y_table))
        last = len(x_table)
        if len(starts):  # Find the test points whose groups overlap this run of trial points.
            if starts[first + 1] <= start:
                first += 1
            last = first + 1
            while starts[last] < stop:
                last += 1
        x, y = x_table[first:last], y_table[start:stop]
        groups = starts[first:], start
        place(work.test_nodes, get(work.lanes, (0, _TEST_SIGN)), x, x_weights[first:last], work.test)
        place(work.trial_nodes, get(work.lanes, (0, _TRIAL_SIGN)), y, y_weights[start:stop], work.trial)
        if len(matrices) == 3:
            add_flat_pairs(x, y, groups, form, exchange, work)
        else:
            add_curved_pairs(x, y, groups, form, exchange, work)
        first = last - 1
    _restrict(matrices, work.restrictions[0], work.half_restricted)
    _restrict(work.half_restricted, work.restrictions[1], matrices)
    if exchange:
        _restrict(exchanges, work.restrictions[0], work.half_restricted)
        _restrict(work.half_restricted, work.restrictions[1], exchanges)
    for lane in range(filled):
        pair = work.lane_pairs[lane]
        for a in range(len(matrices)):
            for b in range(len(matrices)):
                entry = complex(matrices[a, b, 0, lane], matrices[a, b, 1, lane])
                out[pair, a, b] += entry
                if len(exchanged):
                    change = complex(exchanges[a, b, 0, lane], exchanges[a, b, 1, lane])
                    out[exchanged[pair], b, a] += entry + asymmetry * change


@inline
def _next_bisection(test: Any, trial: Any, lattice: Any, pieces: Any, clearance: float, shapes: Any) -> Any:
    """Which of two `pieces` to bisect (-1 if neither needs it), at which corner, and the first's centre.

    `test` and `trial` are the nodes of their elements.
    """
    a, b, c, x, x_bulge = outline(test, lattice, pieces[0], shapes)
    d, e, f, y, y_bulge = outline(trial, lattice, pieces[1], shapes)
    x_size, x_apex = longest_edge(a, b, c)
    y_size, y_apex = longest_edge(d, e, f)
    needed = clearance * max(x_size, y_size) + x_bulge + y_bulge
    distance = length(minus(x, y))
    # A triangle lies within 2/3 of its longest edge from its centre, so the centres often decide.
    if distance >= needed + (x_size + y_size) * 2 / 3:
        return -1, 0, x
    if distance >= needed and are_apart((a, b, c, x_size, x_apex), (d, e, f, y_size, y_apex), needed):
        return -1, 0, x
    return (0, x_apex, x) if x_size * (1 + TIE_BREAK) >= y_size else (1, y_apex, x)


@kernel
def fill_pairs(
    test: Any, trial: Any, pairs: Any, chosen: Any, rule: Any, clearance: float,
    exchanged: Any, form: Any, work: Any, out: Any,
) -> int:  # fmt: skip
    """Add the matrices of `pairs[chosen]` to `out[chosen]`, all by one `rule`.

    A row of `pairs` is the two elements, then the two corners that each starts with. With a `clearance`,
    pieces are bisected until their gap is that many times their longest edge.
    Unless `exchanged` is empty, it gives each pair's place in `out` with its elements exchanged, and that
    matrix is added too.

    Returns -1, or stops at a pair that needs too many bisections and returns it.
    """
    stack, depths = work.pieces, work.depths
    lane = 0
    for pair in chosen:
        s, t = pairs[pair, 0], pairs[pair, 1]
        # The corners alone define a flat element, which is quicker.
        x = test.nodes[s, : 3 if test.is_flat[s] else len(test.lattice)]
        y = trial.nodes[t, : 3 if trial.is_flat[t] else len(trial.lattice)]
        whole(stack[0, 0], pairs[pair, 2], pairs[pair, 3])
        whole(stack[0, 1], pairs[pair, 4], pairs[pair, 5])
        top = depths[0] = bisections = 0
        while top >= 0:
            if clearance > 0:
                side, apex, origin = _next_bisection(x, y, test.lattice, stack[top], clearance, work.shapes)
            else:
                side, apex, origin = -1, 0, point(test.centres, s)
            if side >= 0 and depths[top] < DEPTH:
                bisections += 1
                if bisections > _MOST_BISECTIONS:
                    return pair
                copy_piece(stack[top, 1 - side], stack[top + 1, 1 - side])
                bisect(stack[top, side], apex, stack[top + 1, side])
                depths[top] = depths[top + 1] = depths[top] + 1
                top += 1
                continue
            if side < 0:
                _load_piece(test, s, stack[top, 0], origin, 0, lane, work)
                _load_piece(trial, t, stack[top, 1], origin, 1, lane, work)
                work.lane_pairs[lane] = pair
                lane += 1
            top -= 1
            if lane == WIDTH or (top < 0 and pair == chosen[-1]):
                _integrate_lanes(lane, rule, form, exchanged, work, out)
                lane = 0
    return -1


@inline
def choose_rule(gauss: Any, separation: float, radius: float) -> int:
    """The first rule of a `rules.GaussRules` that suits an element of this radius at this separation."""
    last = len(gauss.separations) - 1
    rule = 0
    while rule < last and (separation < gauss.separations[rule] or radius > gauss.radii[rule]):
        rule += 1
    return rule


@inline
def _load_pack(elements: Any, chosen: Any, origin: Any, nodes: Any, lanes: Any, sign_row: int) -> None:
    """Put the first elements of `chosen` into the lanes. The last is repeated to fill them."""
    for lane in range(WIDTH):
        element = chosen[min(lane, len(chosen) - 1)]
        for axis in range(3):
            for b in range(len(nodes)):
                nodes[b, axis, lane] = elements.nodes[element, b, axis] - origin[axis]
            lanes[0, axis, lane] = elements.centres[element, axis] - origin[axis]
        lanes[0, _RADIUS, lane] = elements.radii[element]
        lanes[0, sign_row, lane] = elements.signs[element]


@inline
def _add_close(close: Any, element: int, cursor: int, pack: Any, rows: Any, work: Any) -> int:
    """Add the finished matrices of `element` within `pack`, mark their lanes, and return the next cursor."""
    starts, partners, matrices = close
    put(work.lanes, (0, _SKIP), 0)
    lane = 0
    while cursor < starts[element + 1] and partners[cursor] <= pack[-1]:
        while pack[lane] < partners[cursor]:
            lane += 1
        if pack[lane] == partners[cursor]:
            for same in range(lane, WIDTH if lane == len(pack) - 1 else lane + 1):
                work.lanes[0, _SKIP, same] = 1
            for a in range(len(rows)):
                if rows[a] < 0:
                    continue
                for b in range(len(rows)):
                    work.sums[b, rows[a], 0, lane] += matrices[cursor, a, b].real
                    work.sums[b, rows[a], 1, lane] += matrices[cursor, a, b].imag
        cursor += 1
    return cursor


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
        _load_pack(test, tests[group * WIDTH :], origin, work.test_nodes, work.lanes, _TEST_SIGN)
        signs = get(work.lanes, (0, _TEST_SIGN))
        for rule in range(len(gauss.radii)):
            own = slice(gauss.starts[rule], gauss.starts[rule + 1])
            place(work.test_nodes, signs, gauss.table[own], gauss.weights[own], placed[group][own])
    for i in range(len(tests)):
        work.cursors[i] = close[0][tests[i]]
    for first in range(0, len(trials), WIDTH):
        pack = trials[first : first + WIDTH]
        _load_pack(trial, pack, origin, work.trial_nodes, work.lanes, _TRIAL_SIGN)
        for rule in range(len(work.is_placed)):
            work.is_placed[rule] = False
        clear(work.sums)
        centres = vector(work.lanes, 0, 0)
        radii = get(work.lanes, (0, _RADIUS))
        widest = most(radii)
        for i in range(len(tests)):
            element = tests[i]
            work.cursors[i] = _add_close(close, element, work.cursors[i], pack, rows[i], work)
            skip = get(work.lanes, (0, _SKIP))

            # The nearest trial element decides the rules for all lanes.
            radius = test.radii[element]
            d = minus(centres, minus(point(test.centres, element), origin))
            gaps = root(dot(d, d) + skip) - smaller(radii, radius)
            separation = least(gaps / larger(radii, radius) + _FAR_AWAY * skip)
            x_rule = choose_rule(gauss, separation, radius)
            y_rule = choose_rule(gauss, separation, widest)
            here = slice(gauss.starts[x_rule], gauss.starts[x_rule + 1])
            there = slice(gauss.starts[y_rule], gauss.starts[y_rule + 1])
            tables = gauss.table[here], gauss.table[there]
            weights = gauss.weights[here], gauss.weights[there]
            x, y = placed[i // WIDTH][here], work.trial[there]
            if not work.is_placed[y_rule]:
                place(work.trial_nodes, get(work.lanes, (0, _TRIAL_SIGN)), tables[1], weights[1], y)
                work.is_placed[y_rule] = True

            lane = i % WIDTH
            if rows.shape[1] != 3:
                add_curved_rows(x, lane, y, tables, form, skip, rows[i], work.sums, work)
            elif len(x) == 3 and len(y) == 3:
                add_flat_rows(3, 3, x, lane, y, tables, weights, form, skip, rows[i], work.sums, work)
            else:
                add_flat_rows(
                    len(x), len(y), x, lane, y, tables, weights, form, skip, rows[i], work.sums, work
                )
        _scatter(columns[first : first + WIDTH], work, out)

"""The matrices of pairs of elements that touch, by Duffy rules, or that nearly touch, by rules on pieces.

A piece of a Lagrange element is a Lagrange element itself. So each lane integrates a pair of pieces as if
they were elements, and the result is mapped back to their parents' shape functions. The sums are cut into
short loops that each fit in the registers of AVX2, and that pass their results on in scratch arrays.
"""

from typing import Any, NamedTuple

from ..._base.compile import helper, inline, kernel
from .green import distance
from .integrand import add_complex, clear, exchange_term, linear_curls, shape_factor, three_shapes
from .lanes import WIDTH, add, along, dot, get, minus, put, put_vector, scaled, spread, vector
from .placing import FIRST_TANGENT, NORMAL, POSITION, SECOND_TANGENT, WEIGHT, place
from .radial import green_and_slope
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


class Scratch(NamedTuple):
    """One thread's scratch arrays. Those with lanes have them as their last axis."""

    nodes: Any  # (2, nodes, 3, lanes): those of the test and of the trial pieces.
    signs: Any  # (2, lanes)
    test: Any  # (points, POINT_ROWS, lanes): a rule, placed on the pieces.
    trial: Any
    factors: Any  # (points, 12, lanes): the integrand between one test point and its partners.
    sums: Any  # (2 * nodes * points, 4, lanes): its sums against the trial functions.
    matrices: Any  # (nodes, nodes, 2, lanes): element matrices.
    exchanges: Any  # The same, for the `exchange_term`.
    half_restricted: Any  # The same, while they are mapped from pieces to elements.
    restrictions: Any  # (2, nodes, nodes, lanes): each element's shape functions at its piece's nodes.
    rotations: Any  # (3, 3, nodes): the order of an element's nodes, if it starts with these two corners.
    pieces: Any  # (DEPTH + 2, 2, 3, 2): a stack of pairs of pieces.
    depths: Any  # Their numbers of bisections.
    shapes: Any  # (3, nodes): the shape functions at one point.
    lane_pairs: Any  # (lanes,): the pair of elements that each lane belongs to.


@inline
def _at_pair(test: Any, p: int, nx: Any, trial: Any, q: int, ny: Any, form: Any) -> Any:
    """The `shape_factor`, the kernel and the `exchange_term` of two placed points, times their weights."""
    d = minus(vector(test, p, POSITION), vector(trial, q, POSITION))
    r, inverse = distance(dot(d, d))
    g, h = green_and_slope(r, inverse, form.k, get(test, (p, WEIGHT)) * get(trial, (q, WEIGHT)))
    x_height, y_height = dot(d, nx), dot(d, ny)
    return shape_factor(form, g, h, x_height, y_height, dot(nx, ny)), g, exchange_term(h, x_height, y_height)


@inline
def _partners(groups: Any, p: int, count: int) -> Any:
    """The range of the `count` trial points that test point p meets.

    `groups` is (starts, offset). The range runs from `starts[p] - offset` to the next such start, or over
    all points if `starts` is empty.
    """
    starts, offset = groups
    if len(starts) == 0:
        return 0, count
    return max(starts[p] - offset, 0), min(starts[p + 1] - offset, count)


@inline
def _add_outer_product(out: Any, shapes: Any, real: Any, imaginary: Any) -> None:
    for a in range(3):
        add_complex(out, a, 0, shapes[a], real[0], imaginary[0])
        add_complex(out, a, 1, shapes[a], real[1], imaginary[1])
        add_complex(out, a, 2, shapes[a], real[2], imaginary[2])


@helper
def _add_flat(x_table: Any, y_table: Any, groups: Any, form: Any, exchange: bool, work: Any) -> None:
    """As `_add_curved`, for elements of order 1."""
    test, trial = work.test, work.trial
    nx, ny = vector(test, 0, NORMAL), vector(trial, 0, NORMAL)
    zero = spread(test, 0)
    total_r = total_i = zero
    for p in range(len(x_table)):
        real = imaginary = exchange_r = exchange_i = (zero, zero, zero)
        start, stop = _partners(groups, p, len(y_table))
        for q in range(start, stop):
            value, g, change = _at_pair(test, p, nx, trial, q, ny, form)
            shapes = (y_table[q, 0, 0], y_table[q, 0, 1], y_table[q, 0, 2])
            real, imaginary = along(real, value[0], shapes), along(imaginary, value[1], shapes)
            total_r, total_i = total_r + g[0], total_i + g[1]
            if exchange:
                exchange_r = along(exchange_r, change[0], shapes)
                exchange_i = along(exchange_i, change[1], shapes)
        _add_outer_product(work.matrices, x_table[p, 0], real, imaginary)
        if exchange:
            imaginary = exchange_i if form.parts == 2 else (zero, zero, zero)
            _add_outer_product(work.exchanges, x_table[p, 0], exchange_r, imaginary)
    if form.hypersingular != 0:
        wr, wi = total_r * form.hypersingular, total_i * (form.hypersingular * (form.parts - 1))
        first, second, third = linear_curls(vector(trial, 0, FIRST_TANGENT), vector(trial, 0, SECOND_TANGENT))
        for a, curl in enumerate(
            linear_curls(vector(test, 0, FIRST_TANGENT), vector(test, 0, SECOND_TANGENT))
        ):
            add_complex(work.matrices, a, 0, dot(curl, first), wr, wi)
            add_complex(work.matrices, a, 1, dot(curl, second), wr, wi)
            add_complex(work.matrices, a, 2, dot(curl, third), wr, wi)


@helper
def _add_curved(x_table: Any, y_table: Any, groups: Any, form: Any, exchange: bool, work: Any) -> None:
    """Add the element matrices of the placed rules to `work.matrices`. `groups` is as in `_partners`.

    With `exchange`, add the integrals of the `exchange_term` to `work.exchanges`.
    """
    test, trial = work.test, work.trial
    factors, sums = work.factors, work.sums
    nodes = x_table.shape[2]
    curl_parts = form.parts if form.hypersingular != 0 else 0
    exchange_parts = form.parts if exchange else 0
    zero = spread(test, 0)
    for p in range(len(x_table)):
        nx = vector(test, p, NORMAL)
        xu = scaled(vector(test, p, FIRST_TANGENT), form.hypersingular)
        xv = scaled(vector(test, p, SECOND_TANGENT), form.hypersingular)
        start, stop = _partners(groups, p, len(y_table))
        # For each part: the factors of the two functions' values, and of each product of their derivatives.
        for q in range(start, stop):
            value, g, change = _at_pair(test, p, nx, trial, q, vector(trial, q, NORMAL), form)
            for part in range(2):
                put(factors, (q, part), value[part])
                put(factors, (q, 10 + part), change[part])
            if curl_parts:
                yu, yv = vector(trial, q, FIRST_TANGENT), vector(trial, q, SECOND_TANGENT)
                for row, product in enumerate((dot(xv, yv), -dot(xv, yu), -dot(xu, yv), dot(xu, yu))):
                    put(factors, (q, 2 + 2 * row), g[0] * product)
                    if curl_parts == 2:
                        put(factors, (q, 3 + 2 * row), g[1] * product)
        # Their sums against the trial functions, of which three at a time share each load.
        for b in range(0, nodes, 3):
            for part in range(2):
                plain = by_u = by_v = exchanged = (zero, zero, zero)
                for q in range(start, stop):
                    shapes = three_shapes(y_table, q, 0, b)
                    plain = along(plain, get(factors, (q, part)), shapes)
                    if part < exchange_parts:
                        exchanged = along(exchanged, get(factors, (q, 10 + part)), shapes)
                    if part < curl_parts:
                        su, sv = three_shapes(y_table, q, 1, b), three_shapes(y_table, q, 2, b)
                        by_u = along(
                            along(by_u, get(factors, (q, 2 + part)), su), get(factors, (q, 4 + part)), sv
                        )
                        by_v = along(
                            along(by_v, get(factors, (q, 6 + part)), su), get(factors, (q, 8 + part)), sv
                        )
                for i in range(min(3, nodes - b)):
                    row = ((b + i) * 2 + part) * len(x_table) + p
                    put_vector(sums, row, 0, (plain[i], by_u[i], by_v[i]))
                    put(sums, (row, 3), exchanged[i])
    for part in range(2):
        _add_test_sums(sums, part, 0, 3 if part < curl_parts else 1, x_table, work.matrices)
        if part < exchange_parts:
            _add_test_sums(sums, part, 3, 1, x_table, work.exchanges)


@helper
def _add_test_sums(sums: Any, part: int, first: int, count: int, table: Any, out: Any) -> None:
    """Add `count` columns of `sums`, from `first` on, times the test functions and their derivatives."""
    nodes = table.shape[2]
    zero = spread(sums, 0)
    for b in range(0, nodes, 2):
        following = min(b + 1, nodes - 1)
        rows = (2 * b + part) * len(table), (2 * following + part) * len(table)
        for a in range(0, nodes, 3):
            one = other = (zero, zero, zero)
            for derivative in range(count):
                for p in range(len(table)):
                    shapes = three_shapes(table, p, derivative, a)
                    one = along(one, get(sums, (rows[0] + p, first + derivative)), shapes)
                    other = along(other, get(sums, (rows[1] + p, first + derivative)), shapes)
            for i in range(min(3, nodes - a)):
                add(out, (a + i, b, part), one[i])
                if following > b:
                    add(out, (a + i, following, part), other[i])


@inline
def _load_whole(
    elements: Any, element: int, corners: Any, origin: Any, side: int, lane: int, work: Any
) -> None:
    """Put an element into a lane, so that it starts with these two `corners`. `side` is 1 for trial."""
    keeps_its_sense = corners[1] == (corners[0] + 1) % 3
    work.signs[side, lane] = elements.signs[element] * (1 if keeps_its_sense else -1)
    for node in range(len(elements.lattice)):
        own = work.rotations[corners[0], corners[1], node]
        for axis in range(3):
            work.nodes[side, node, axis, lane] = elements.nodes[element, own, axis] - origin[axis]
        work.restrictions[side, node, own, lane] = 1


@helper
def _load_piece(
    elements: Any, element: int, piece: Any, origin: Any, side: int, lane: int, work: Any
) -> None:
    """Put a piece into a lane, and keep its parent's shape functions at its nodes."""
    lattice = elements.lattice
    work.signs[side, lane] = elements.signs[element] * (1 if signed_share(piece) > 0 else -1)
    for node in range(len(lattice)):
        u, v = within(piece, lattice[node, 1] / lattice[0, 0], lattice[node, 2] / lattice[0, 0])
        shapes_at(lattice, u, v, work.shapes)
        position = minus(combine(work.shapes[0], elements.nodes[element]), origin)
        for axis in range(3):
            work.nodes[side, node, axis, lane] = position[axis]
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
def _integrate_lanes(filled: int, rule: Any, form: Any, work: Any, out: Any) -> None:
    """Integrate the lanes, and add the first `filled` to the matrices of the pairs that they belong to."""
    x_table, y_table, x_weights, y_weights, starts = rule
    matrices, exchanges = work.matrices, work.exchanges
    exchange = out.shape[1] == 2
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
        place(work.nodes[0], get(work.signs, 0), x, x_weights[first:last], work.test)
        place(work.nodes[1], get(work.signs, 1), y, y_weights[start:stop], work.trial)
        if len(matrices) == 3:
            _add_flat(x, y, groups, form, exchange, work)
        else:
            _add_curved(x, y, groups, form, exchange, work)
        first = last - 1
    for kind in range(out.shape[1]):
        own = exchanges if kind else matrices
        _restrict(own, work.restrictions[0], work.half_restricted)
        _restrict(work.half_restricted, work.restrictions[1], own)
        for lane in range(filled):
            matrix = out[work.lane_pairs[lane], kind]
            for a in range(len(own)):
                for b in range(len(own)):
                    matrix[a, b, 0] += own[a, b, 0, lane]
                    matrix[a, b, 1] += own[a, b, 1, lane]
    for side in range(2):
        for a in range(len(matrices)):
            for b in range(len(matrices)):
                put(work.restrictions, (side, a, b), 0)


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
    test: Any, trial: Any, pairs: Any, rule: Any, clearance: float, form: Any, work: Any, out: Any
) -> int:
    """Add the matrices of `pairs`, all by one `rule`, to `out` (pairs, 1 or 2, nodes, nodes, 2).

    A row of `pairs` is the two elements, then the two corners that each starts with. With a `clearance`,
    pieces are bisected until their gap is that many times their longest edge. If `out` has room for a second
    matrix, that is the integral of the `exchange_term`.

    Returns -1, or stops at a pair that needs too many bisections and returns it.
    """
    stack, depths = work.pieces, work.depths
    lane = 0
    for pair in range(len(pairs)):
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
                if bisections:
                    _load_piece(test, s, stack[top, 0], origin, 0, lane, work)
                    _load_piece(trial, t, stack[top, 1], origin, 1, lane, work)
                else:
                    _load_whole(test, s, (pairs[pair, 2], pairs[pair, 3]), origin, 0, lane, work)
                    _load_whole(trial, t, (pairs[pair, 4], pairs[pair, 5]), origin, 1, lane, work)
                work.lane_pairs[lane] = pair
                lane += 1
            top -= 1
            if lane == WIDTH or (top < 0 and pair == len(pairs) - 1):
                _integrate_lanes(lane, rule, form, work, out)
                lane = 0
    return -1


@inline
def _find_tile(pattern: Any, row: int, column: int, recent: Any) -> int:
    """The number of the tile at `row` and `column`, or -1. `recent` (8, 8, 3) remembers earlier searches."""
    i, j = row % 8, column % 8
    if recent[i, j, 0] != row or recent[i, j, 1] != column:
        starts, columns = pattern
        low, high = starts[row], starts[row + 1]
        while low < high:
            middle = (low + high) // 2
            if columns[middle] < column:
                low = middle + 1
            else:
                high = middle
        recent[i, j, 0] = row
        recent[i, j, 1] = column
        recent[i, j, 2] = low if low < starts[row + 1] and columns[low] == column else -1
    return recent[i, j, 2]


@kernel
def add_to_tiles(
    pairs: Any, matrices: Any, slots: Any, form: Any, exchange: bool, owner: Any,
    pattern: Any, recent: Any, tiles: Any,
) -> None:  # fmt: skip
    """Add the `matrices` of `fill_pairs` to `tiles`, and with `exchange` those of the exchanged pairs too.

    `slots` are the rows of the test elements' nodes and the columns of the trial elements'. `pattern` is
    where each row of tiles starts, and their sorted columns. Threads share out runs of 8 rows of tiles:
    `owner` is the number of this one's share and a mask, which is one less than a power of two.
    """
    nodes = matrices.shape[2]
    asymmetry = form.double - form.adjoint
    for pair in range(len(pairs)):
        for turn in range(1 + exchange):
            rows, columns = slots[0][pairs[pair, turn]], slots[1][pairs[pair, 1 - turn]]
            for i in range(nodes):
                if rows[i] < 0 or rows[i] // (8 * WIDTH) & owner[1] != owner[0]:
                    continue
                for j in range(nodes):
                    tile = (
                        -1
                        if columns[j] < 0
                        else _find_tile(pattern, rows[i] // WIDTH, columns[j] // WIDTH, recent)
                    )
                    if tile < 0:
                        continue
                    a, b = (j, i) if turn else (i, j)
                    entry = complex(matrices[pair, 0, a, b, 0], matrices[pair, 0, a, b, 1])
                    if turn and matrices.shape[1] == 2:
                        entry += asymmetry * complex(matrices[pair, 1, a, b, 0], matrices[pair, 1, a, b, 1])
                    entry *= form.phase
                    tiles[tile, columns[j] % WIDTH, 0, rows[i] % WIDTH] += entry.real
                    tiles[tile, columns[j] % WIDTH, 1, rows[i] % WIDTH] += entry.imag

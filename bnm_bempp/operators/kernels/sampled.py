"""The entries of operators whose terms each join a field of the test functions to one of the trial ones.

The kernel of a term is G, or one component of its gradient in x; see `sampled.terms.Terms`. `add_block` sums
over Gauss points, and `fill_pairs` integrates the pairs of flat triangles that are too close for that.
"""

from typing import Any, NamedTuple

from ..._base.compile import helper, inline, kernel
from .green import distance
from .lanes import WIDTH, add, along, dot, get, minus, put, spread, vector
from .radial import green_and_slope, less_smooth
from .triangles import (
    TIE_BREAK,
    are_apart,
    bisect,
    copy_piece,
    longest_edge,
    point,
    signed_share,
    whole,
    within,
)

# These two limits are those of `close_pairs`, for the same reasons.
DEPTH = 60
_MOST_BISECTIONS = 1_000_000
POINTS_AT_ONCE = 32  # Of a rule for pairs. The kernels at so many stay in the first cache.
_TINY = 1e-60  # Added to r^2, so that two points which coincide give no division by zero.
# The bits of the state of a pair of cells in `add_block`.
HAS_GREEN = 1  # G counts between them.
IS_ACTIVE = 2  # Their entries may not be zero.


class BlockScratch(NamedTuple):
    """One thread's arrays for `add_block`. In each lane is one trial cell."""

    active: Any  # (tests,): the test cells that are active with any of the lanes.
    masks: Any  # (tests, lanes): 1 where G counts for those, and otherwise 0.
    position: Any  # (1, 3, lanes): of one trial point.
    values: Any  # (entries, fields, lanes): of the trial functions there.
    kernels: Any  # (test points, 4, 2, lanes): G and its gradient.
    partners: Any  # (rows, fields, 2, lanes): what each field of a trial function is multiplied by.
    sums: Any  # (entries, rows, 2, lanes)


class PairScratch(NamedTuple):
    """One thread's arrays for `fill_pairs`. In each lane is one pair of pieces of triangles."""

    frames: Any  # (5, 3, lanes): the offset between their first corners, and two edges of each.
    kernels: Any  # (POINTS_AT_ONCE, 4, 2, lanes)
    moments: Any  # (4, 9, 2, lanes): the integrals of the kernels against the corners' linear functions.
    lane_pairs: Any  # (lanes,): the pair of triangles that each lane belongs to.
    lane_pieces: Any  # (lanes, 2, 3, 2)
    stack: Any  # (DEPTH + 2, 2, 3, 2): pairs of pieces that wait.
    depths: Any  # Their numbers of bisections.


@inline
def _clear(array: Any) -> None:
    for i in range(array.shape[0]):
        for j in range(array.shape[1]):
            put(array, (i, j, 0), 0)
            put(array, (i, j, 1), 0)


@inline
def _put_offset(kernels: Any, p: int, d: Any) -> None:
    """Start on the kernels at x - y = `d`."""
    r, inverse = distance(dot(d, d) + _TINY)
    put(kernels, (p, 0, 0), r)
    put(kernels, (p, 0, 1), inverse)
    for axis in range(3):
        put(kernels, (p, 1 + axis, 0), d[axis])


@inline
def _put_gradient(kernels: Any, p: int, real: Any, imaginary: Any) -> None:
    """From the kernel's slope, which is its derivative over r."""
    for axis in range(1, 4):
        d = get(kernels, (p, axis, 0))
        put(kernels, (p, axis, 0), real * d)
        put(kernels, (p, axis, 1), imaginary * d)


@inline
def _finish_green(kernels: Any, count: int, k: complex, mask: Any, has_gradient: bool) -> None:
    """Turn what `_put_offset` left into `mask` times G and its gradient. Two short loops beat a long one."""
    for p in range(count):
        value, slope = green_and_slope(get(kernels, (p, 0, 0)), get(kernels, (p, 0, 1)), k, mask)
        put(kernels, (p, 0, 0), value[0])
        put(kernels, (p, 0, 1), value[1])
        if has_gradient:
            _put_gradient(kernels, p, slope[0], slope[1])


@inline
def _finish_rest(kernels: Any, count: int, k: complex, mask: Any, split: Any) -> None:
    """As `_finish_green`, less the smooth part of a `split`."""
    for p in range(count):
        r = get(kernels, (p, 0, 0))
        value, slope = green_and_slope(r, get(kernels, (p, 0, 1)), k, 1.0)
        real = less_smooth(r * r, value[0], slope[0], mask, split, 0)
        imaginary = less_smooth(r * r, value[1], slope[1], mask, split, 1)
        put(kernels, (p, 0, 0), real[0])
        put(kernels, (p, 0, 1), imaginary[0])
        _put_gradient(kernels, p, real[1], imaginary[1])


@inline
def _has_gradient(terms: Any) -> bool:
    found = False
    for kind in terms.kernels:
        found |= kind > 0
    return found


@inline
def _weighted(kernels: Any, p: int, kind: int, weight: complex) -> Any:
    real, imaginary = get(kernels, (p, kind, 0)), get(kernels, (p, kind, 1))
    return real * weight.real - imaginary * weight.imag, real * weight.imag + imaginary * weight.real


@inline
def _add_test_cell(test: Any, cell: int, top: int, terms: Any, kernels: Any, partners: Any) -> None:
    """Sum the `kernels` at the points of a test cell into the `partners` of its rows.

    Those of six points, which is the usual rule, stay in the registers while they serve all its functions.
    """
    count = test.values.shape[2]
    for term in range(len(terms.weights)):
        field, partner = terms.test_fields[term], terms.trial_fields[term]
        kind, weight = terms.kernels[term], terms.weights[term]
        for p in range(0, count - 5, 6):
            a, b = _weighted(kernels, p, kind, weight), _weighted(kernels, p + 1, kind, weight)
            c, d = _weighted(kernels, p + 2, kind, weight), _weighted(kernels, p + 3, kind, weight)
            e, f = _weighted(kernels, p + 4, kind, weight), _weighted(kernels, p + 5, kind, weight)
            for entry in range(test.starts[cell], test.starts[cell + 1]):
                row = test.slots[entry] - top
                if 0 <= row < len(partners):
                    values = test.values[entry, field, p:]
                    first, second = (values[0], values[1], values[2]), (values[3], values[4], values[5])
                    real = dot((a[0], b[0], c[0]), first) + dot((d[0], e[0], f[0]), second)
                    imaginary = dot((a[1], b[1], c[1]), first) + dot((d[1], e[1], f[1]), second)
                    add(partners, (row, partner, 0), real)
                    add(partners, (row, partner, 1), imaginary)
        for p in range(count - count % 6, count):
            real, imaginary = _weighted(kernels, p, kind, weight)
            for entry in range(test.starts[cell], test.starts[cell + 1]):
                row = test.slots[entry] - top
                if 0 <= row < len(partners):
                    add(partners, (row, partner, 0), real * test.values[entry, field, p])
                    add(partners, (row, partner, 1), imaginary * test.values[entry, field, p])


@inline
def _find_active(states: Any, first: int, filled: int, work: Any) -> int:
    """List the test cells that are active with the `filled` trial cells from `first` on, and count them."""
    count = 0
    for i in range(len(states)):
        is_active = False
        for lane in range(filled):
            work.masks[count, lane] = states[i, first + lane] & HAS_GREEN
            is_active |= states[i, first + lane] >= IS_ACTIVE
        if is_active:
            work.active[count] = i
            count += 1
    return count


@inline
def _load_point(trial: Any, pack: Any, q: int, entries: int, work: Any) -> None:
    """Put point `q` of each cell of `pack` into a lane. The last cell is repeated to fill them."""
    for lane in range(WIDTH):
        cell = pack[min(lane, len(pack) - 1)]
        for axis in range(3):
            work.position[0, axis, lane] = trial.points[cell, q, axis]
        for j in range(entries):
            entry = trial.starts[cell] + j
            for field in range(trial.values.shape[1]):
                is_there = entry < trial.starts[cell + 1]
                work.values[j, field, lane] = trial.values[entry, field, q] if is_there else 0.0


@kernel
def add_block(
    test: Any, tests: Any, top: int, trial: Any, trials: Any, columns: Any,
    states: Any, terms: Any, k: complex, split: Any, work: Any, out: Any,
) -> None:  # fmt: skip
    """Add the cells `tests` of the `Samples` `test` against `trials` of `trial` to the complex matrix `out`.

    Its rows are the test slots from `top` on. `columns` gives each trial slot's column, or -1.
    `states` is (tests, trials). `split` is `Split.numbers`, and its smooth part is taken off every pair of
    cells, unless its radius is 0.
    """
    has_gradient = _has_gradient(terms)
    count = test.points.shape[1]
    kernels, partners, sums = work.kernels, work.partners[: len(out)], work.sums
    for first in range(0, len(trials), WIDTH):
        pack = trials[first : first + WIDTH]
        active = _find_active(states, first, len(pack), work)
        if active == 0:
            continue
        entries = 0
        for cell in pack:
            entries = max(entries, trial.starts[cell + 1] - trial.starts[cell])
        _clear(sums[:entries])
        for q in range(trial.points.shape[1]):
            _load_point(trial, pack, q, entries, work)
            _clear(partners)
            for i in range(active):
                cell = tests[work.active[i]]
                for p in range(count):
                    x = test.points[cell, p, 0], test.points[cell, p, 1], test.points[cell, p, 2]
                    _put_offset(kernels, p, minus(x, vector(work.position, 0, 0)))
                if split[0] > 0:
                    _finish_rest(kernels, count, k, get(work.masks, i), split)
                else:
                    _finish_green(kernels, count, k, get(work.masks, i), has_gradient)
                _add_test_cell(test, cell, top, terms, kernels, partners)
            for row in range(len(partners)):
                for j in range(entries):
                    real, imaginary = get(sums, (j, row, 0)), get(sums, (j, row, 1))
                    for field in range(trial.values.shape[1]):
                        value = get(work.values, (j, field))
                        real += value * get(partners, (row, field, 0))
                        imaginary += value * get(partners, (row, field, 1))
                    put(sums, (j, row, 0), real)
                    put(sums, (j, row, 1), imaginary)
        for lane in range(len(pack)):
            start = trial.starts[pack[lane]]
            for j in range(trial.starts[pack[lane] + 1] - start):
                column = columns[trial.slots[start + j]]
                if column >= 0:
                    for row in range(len(out)):
                        out[row, column] += complex(sums[j, row, 0, lane], sums[j, row, 1, lane])


@inline
def _at_corners(piece: Any, values: Any) -> Any:
    """A linear function at the corners of a piece, from its `values` at those of the triangle."""
    by_u, by_v = values[1] - values[0], values[2] - values[0]
    return (
        values[0] + piece[0, 0] * by_u + piece[0, 1] * by_v,
        values[0] + piece[1, 0] * by_u + piece[1, 1] * by_v,
        values[0] + piece[2, 0] * by_u + piece[2, 1] * by_v,
    )


@inline
def _place(corners: Any, piece: Any, corner: int) -> Any:
    """A corner of a piece in space."""
    a = point(corners, 0)
    u, v = within(piece, 1.0 if corner == 1 else 0.0, 1.0 if corner == 2 else 0.0)
    return along(along(a, u, minus(point(corners, 1), a)), v, minus(point(corners, 2), a))


@helper
def _add_moments(rule: Any, k: complex, has_gradient: bool, work: Any) -> None:
    """Set `work.moments` by a rule of points (points, 4) and of weights (9, points)."""
    points, weights = rule
    frames, kernels, moments = work.frames, work.kernels, work.moments
    _clear(moments)
    for start in range(0, len(points), POINTS_AT_ONCE):
        count = min(POINTS_AT_ONCE, len(points) - start)
        for p in range(count):
            d = vector(frames, 0, 0)
            for edge in range(4):
                d = along(d, points[start + p, edge], vector(frames, 1 + edge, 0))
            _put_offset(kernels, p, d)
        _finish_green(kernels, count, k, 1.0, has_gradient)
        for kind in range(4 if has_gradient else 1):
            for a in range(0, 9, 3):
                for part in range(2):
                    first = second = third = spread(kernels, 0)
                    for p in range(count):
                        value = get(kernels, (p, kind, part))
                        first += value * weights[a, start + p]
                        second += value * weights[a + 1, start + p]
                        third += value * weights[a + 2, start + p]
                    add(moments, (kind, a, part), first)
                    add(moments, (kind, a + 1, part), second)
                    add(moments, (kind, a + 2, part), third)


@helper
def _add_lane(lane: int, test: Any, trial: Any, terms: Any, work: Any, out: Any) -> None:
    """Add one lane's moments to the matrix `out` of its triangles, whose shapes are (3, fields, corners)."""
    x_piece, y_piece = work.lane_pieces[lane, 0], work.lane_pieces[lane, 1]
    share = abs(signed_share(x_piece) * signed_share(y_piece))
    moments = work.moments
    for term in range(len(terms.weights)):
        kind, weight = terms.kernels[term], terms.weights[term] * share
        for i in range(3):
            x = _at_corners(x_piece, test[i, terms.test_fields[term]])
            real = imaginary = (0.0, 0.0, 0.0)
            for a in range(3):
                own = moments[kind, 3 * a : 3 * a + 3]
                real = along(real, x[a], (own[0, 0, lane], own[1, 0, lane], own[2, 0, lane]))
                imaginary = along(imaginary, x[a], (own[0, 1, lane], own[1, 1, lane], own[2, 1, lane]))
            for j in range(3):
                y = _at_corners(y_piece, trial[j, terms.trial_fields[term]])
                out[i, j] += weight * complex(dot(real, y), dot(imaginary, y))


@kernel
def fill_pairs(
    test: Any, trial: Any, pairs: Any, chosen: Any, rule: Any, clearance: float,
    terms: Any, k: complex, work: Any, out: Any,
) -> int:  # fmt: skip
    """Add the matrices of `pairs[chosen]` between the triangles' shapes to `out[chosen]`, all by one `rule`.

    `test` and `trial` are `Triangles`. A row of `pairs` is the two triangles, then the two corners that each
    starts with. With a `clearance`, pieces are bisected until their gap is that many longest edges.

    Returns -1, or stops at a pair that needs too many bisections and returns it.
    """
    stack, depths = work.stack, work.depths
    has_gradient = _has_gradient(terms)
    filled = 0
    for pair in chosen:
        x, y = test.corners[pairs[pair, 0]], trial.corners[pairs[pair, 1]]
        whole(stack[0, 0], pairs[pair, 2], pairs[pair, 3])
        whole(stack[0, 1], pairs[pair, 4], pairs[pair, 5])
        top = depths[0] = bisections = 0
        while top >= 0:
            first, second = stack[top, 0], stack[top, 1]
            a, b, c = _place(x, first, 0), _place(x, first, 1), _place(x, first, 2)
            d, e, f = _place(y, second, 0), _place(y, second, 1), _place(y, second, 2)
            is_clear = clearance == 0
            if not is_clear:
                x_size, x_apex = longest_edge(a, b, c)
                y_size, y_apex = longest_edge(d, e, f)
                needed = clearance * max(x_size, y_size)
                is_clear = are_apart((a, b, c, x_size, x_apex), (d, e, f, y_size, y_apex), needed)
                if not is_clear and depths[top] < DEPTH:
                    bisections += 1
                    if bisections > _MOST_BISECTIONS:
                        return pair
                    side = 0 if x_size * (1 + TIE_BREAK) >= y_size else 1
                    copy_piece(stack[top, 1 - side], stack[top + 1, 1 - side])
                    bisect(stack[top, side], y_apex if side else x_apex, stack[top + 1, side])
                    depths[top] = depths[top + 1] = depths[top] + 1
                    top += 1
                    continue
            if is_clear:
                frames = minus(a, d), minus(b, a), minus(c, a), minus(d, e), minus(d, f)
                for row in range(5):
                    for axis in range(3):
                        work.frames[row, axis, filled] = frames[row][axis]
                copy_piece(first, work.lane_pieces[filled, 0])
                copy_piece(second, work.lane_pieces[filled, 1])
                work.lane_pairs[filled] = pair
                filled += 1
            top -= 1
            if filled == WIDTH or (top < 0 and pair == chosen[-1]):
                _add_moments(rule, k, has_gradient, work)
                for lane in range(filled):
                    own = work.lane_pairs[lane]
                    _add_lane(
                        lane, test.shapes[pairs[own, 0]], trial.shapes[pairs[own, 1]], terms, work, out[own]
                    )
                filled = 0
    return -1

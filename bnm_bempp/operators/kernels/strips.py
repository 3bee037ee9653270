"""Fill a strip of rows of a near matrix with the sums of `gauss_pairs`.

One test element at a time meets a pack of WIDTH consecutive trial elements, one in each lane. The degree of
the rules follows the distance and each element's size.

Close pairs are skipped, since `close_pairs` integrates G on them. With a `split`, whose squared radius is
otherwise zero, every pair within reach also loses the smooth part of G.
"""

from typing import Any, NamedTuple

from ..._base.compile import helper, inline, kernel
from .gauss_pairs import add_curved, add_flat, get_pair, place_test, place_trial, put_pair
from .lanes import WIDTH, add, dot, get, larger, least, minus, most, put, root, smaller, transpose, vector
from .placing import choose_rule
from .triangles import point

_FAR_AWAY = 1e9  # Added to the distance of idle lanes, so that they do not decide the rule.
# The rest of a split fades with the distance, and so may be integrated less exactly. At the end of its reach,
# an element needs only the rule of one that is smaller by this share.
_FADING = 0.55

# The rows of `Scratch.lanes`. The first three are the centre of each lane's element.
_RADIUS = 3
_SIGN = 4
_IDLE = 5  # `_FAR_AWAY` for an element that has no wanted column, and else 0.
_KEPT = 6  # 0 for a close pair, and else 1.
LANE_ROWS = 7


class Strip(NamedTuple):
    """Some consecutive rows of tiles, and the elements that add to them."""

    tests: Any
    rows: Any  # (tests, nodes): each node's row within the strip, or -1.
    packs: Any  # Sorted. Pack i holds the trial elements from WIDTH * i on.
    column_numbers: Any  # For each column of tiles in the matrix, its number within the strip, or -1.
    places: Any  # (rows of tiles, those columns): the number of each tile, or -1 if it is not stored.


class Scratch(NamedTuple):
    """One thread's scratch arrays. Those with lanes have them as their last axis."""

    tests: Any  # (tests, points of all rules, FUNCTIONS + 4 * nodes): the rules, placed on the test elements.
    is_test_placed: Any  # (tests, rules)
    cursors: Any  # For each test element, its next close pair.
    nodes: Any  # (nodes, 3, lanes): those of a pack of trial elements.
    lanes: Any  # (1, LANE_ROWS, lanes)
    columns: Any  # (nodes, lanes): each node's column within the strip, or -1.
    trial: Any  # (points of all rules, POINT_ROWS, lanes)
    is_trial_placed: Any  # (rules,)
    pairs: Any  # (pairs of points, PAIR_ROWS, lanes)
    points: Any  # (points, 12, lanes): sums over one of the two rules.
    rows: Any  # (nodes,): the rows of one test element that this pack needs, or -1.
    # (rows of tiles * nodes, WIDTH + 1, 4, lanes): the entries and the exchange terms of each row, against
    # each node of the pack. The spare row keeps the nodes apart in the cache.
    sums: Any
    states: Any  # For each row of tiles: 0 if the pack does not need it, 2 if it has sums, and else 1.
    tile: Any  # (WIDTH, 4, lanes)


@helper
def _load_pack(elements: Any, slots: Any, pack: int, origin: Any, strip: Any, work: Any) -> None:
    """Put a pack into the lanes, and find the rows of tiles that it needs. Spare lanes repeat an element."""
    for row in range(len(strip.places)):
        work.states[row] = 0
    for rule in range(len(work.is_trial_placed)):
        work.is_trial_placed[rule] = False
    previous = -1
    for lane in range(WIDTH):
        element = min(pack * WIDTH + lane, len(slots) - 1)
        for axis in range(3):
            for b in range(len(work.nodes)):
                work.nodes[b, axis, lane] = elements.nodes[element, b, axis] - origin[axis]
            work.lanes[0, axis, lane] = elements.centres[element, axis] - origin[axis]
        work.lanes[0, _RADIUS, lane] = elements.radii[element]
        work.lanes[0, _SIGN, lane] = elements.signs[element]
        work.lanes[0, _IDLE, lane] = _FAR_AWAY
        for b in range(len(work.nodes)):
            slot = slots[element, b]
            number = (
                strip.column_numbers[slot // WIDTH] if slot >= 0 and element == pack * WIDTH + lane else -1
            )
            work.columns[b, lane] = -1 if number < 0 else number * WIDTH + (slot % WIDTH)
            if number >= 0:
                work.lanes[0, _IDLE, lane] = 0
            if number >= 0 and number != previous:
                previous = number
                for row in range(len(strip.places)):
                    work.states[row] |= strip.places[row, number] >= 0


@inline
def _needs_rows(rows: Any, work: Any) -> bool:
    """Leave in `work.rows` those of a test element's `rows` that the pack needs, and say if there are any."""
    found = False
    for a in range(len(rows)):
        is_needed = rows[a] >= 0 and work.states[rows[a] // WIDTH] > 0
        work.rows[a] = rows[a] if is_needed else -1
        found |= is_needed
    return found


@inline
def _mark_close(close: Any, element: int, cursor: int, pack: int, lanes: Any) -> int:
    """Mark the lanes of the pack that are close to `element`, and return its next cursor."""
    starts, partners = close
    put(lanes, (0, _KEPT), 1)
    while cursor < starts[element + 1] and partners[cursor] < (pack + 1) * WIDTH:
        if partners[cursor] >= pack * WIDTH:
            lanes[0, _KEPT, partners[cursor] - pack * WIDTH] = 0
        cursor += 1
    return cursor


@helper
def _scatter(places: Any, opposite: Any, kinds: int, work: Any, tiles: Any) -> None:
    """Move the sums into the tiles, and their exchange terms into the `opposite` ones."""
    for row in range(len(places)):
        if work.states[row] < 2:
            continue
        for b in range(len(work.rows)):
            sums = work.sums[row * len(work.rows) + b]
            for kind in range(kinds):
                transpose(sums, kind, work.tile)
                for i in range(WIDTH):
                    put(sums, (i, kind), 0)
            for lane in range(WIDTH):
                column = work.columns[b, lane]
                tile = -1 if column < 0 else places[row, column // WIDTH]
                if tile < 0:
                    continue
                for kind in range(kinds if opposite[tile] >= 0 else 2):
                    index = opposite[tile] if kind >= 2 else tile, column % WIDTH, kind & 1
                    add(tiles, index, get(work.tile, (lane, kind)))


@inline
def _times(weight: complex, value: Any) -> Any:
    return weight.real * value[0] - weight.imag * value[1], weight.real * value[1] + weight.imag * value[0]


@helper
def _finish(tile: int, opposite: int, form: Any, scratch: Any, tiles: Any) -> None:
    """Apply the form's phase to a tile, and turn the exchange terms in the `opposite` one into entries."""
    asymmetry = form.phase * (form.double - form.adjoint)
    own, other = tiles[tile], tiles[max(opposite, 0)]
    for j in range(WIDTH):
        entries = _times(form.phase, get_pair(own, j, 0))
        put_pair(own, j, 0, entries)
        if opposite >= 0:
            change = _times(asymmetry, get_pair(other, j, 0))
            put_pair(scratch, j, 0, (entries[0] + change[0], entries[1] + change[1]))
    if opposite >= 0:
        for part in range(2):
            transpose(scratch, part, other)


@kernel
def fill_strip(
    test: Any, trial: Any, slots: Any, strip: Any, close: Any, gauss: Any, form: Any,
    split: Any, reach: float, exchange: bool, opposite: Any, work: Any, tiles: Any,
) -> None:  # fmt: skip
    """Fill the tiles of a `Strip`, which are zero, and those that are `opposite` to them.

    `slots` are the columns of the trial elements' nodes. `close` is (starts, partners): for each test
    element, the sorted trial elements that Gauss rules cannot serve. `reach` is that of
    `layers.reach_each_other`. An opposite tile has rows and columns exchanged; it needs the `exchange` term,
    unless the form is symmetric.
    """
    origin = point(test.centres, strip.tests[0])
    for i in range(len(strip.tests)):
        work.cursors[i] = close[0][strip.tests[i]]
        for rule in range(len(gauss.radii)):
            work.is_test_placed[i, rule] = False
    for pack in strip.packs:
        _load_pack(trial, slots, pack, origin, strip, work)
        centres, radii = vector(work.lanes, 0, 0), get(work.lanes, (0, _RADIUS))
        idle = get(work.lanes, (0, _IDLE))
        widest = most(radii - idle)
        for i in range(len(strip.tests)):
            element = strip.tests[i]
            radius = test.radii[element]
            d = minus(centres, minus(point(test.centres, element), origin))
            squared = dot(d, d)
            remoteness = 0.0  # The nearest lane's squared distance, over the square of its reach.
            if split[0] > 0:
                remoteness = least(squared / (split[0] + reach * (radii * radii + radius**2)) + idle)
            if remoteness > 1:
                continue
            if not _needs_rows(strip.rows[i], work):
                continue
            work.cursors[i] = _mark_close(close, element, work.cursors[i], pack, work.lanes)

            # The nearest trial element decides the rules for all lanes.
            kept = get(work.lanes, (0, _KEPT))
            ignored = idle + (1 - kept) * _FAR_AWAY
            separation = least((root(squared) - smaller(radii, radius)) / larger(radii, radius) + ignored)
            share = 1 - _FADING * remoteness
            x_rule = choose_rule(gauss, separation, share * radius)
            y_rule = choose_rule(gauss, separation, share * widest)
            here = slice(gauss.starts[x_rule], gauss.starts[x_rule + 1])
            there = slice(gauss.starts[y_rule], gauss.starts[y_rule + 1])
            x, y = work.tests[i][here], work.trial[there]
            table, weights = gauss.table[there], gauss.weights[there]
            if not work.is_test_placed[i, x_rule]:
                nodes = test.nodes[element]
                place_test(nodes, test.signs[element], origin, gauss.table[here], gauss.weights[here], x)
                work.is_test_placed[i, x_rule] = True
            if not work.is_trial_placed[y_rule]:
                place_trial(table, weights, form, get(work.lanes, (0, _SIGN)), work, y)
                work.is_trial_placed[y_rule] = True

            options = split, exchange, kept
            if len(work.rows) > 3:
                add_curved(x, y, table, form, options, work)
            elif len(x) == 3 and len(y) == 3:
                add_flat(3, 3, x, y, (table, weights), form, options, work)
            else:
                add_flat(len(x), len(y), x, y, (table, weights), form, options, work)
            for row in work.rows:
                if row >= 0:
                    work.states[row // WIDTH] = 2
        _scatter(strip.places, opposite, 2 + form.parts * exchange, work, tiles)
    for row in range(strip.places.shape[0]):
        for tile in strip.places[row]:
            if tile >= 0:
                _finish(tile, opposite[tile], form, work.tile, tiles)

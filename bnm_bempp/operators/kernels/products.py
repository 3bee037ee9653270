"""Products with matrices made of square complex tiles, stored or computed on the fly.

A tile is (WIDTH columns, 2, WIDTH rows), real parts then imaginary. Vectors are (tiles, columns, 2, lanes).
`nonzero` marks the vector tiles that may not be zero; the others are skipped, so sparse columns are cheap.
"""

from typing import Any

from ..._base.compile import inline, kernel
from .green import NORMALISATION, distance, spherical_wave
from .lanes import WIDTH, add, dot, fills_one_register, get, minus, prefetch, put, spread, transpose, vector
from .triangles import point


@inline
def _term(total: Any, real: Any, imaginary: Any, x: Any, column: int, j: int) -> Any:
    xr, xi = x[column, 0, j], x[column, 1, j]
    return total[0] + real * xr - imaginary * xi, total[1] + real * xi + imaginary * xr


@inline
def _add(y: Any, column: int, total: Any) -> None:
    add(y, (column, 0), total[0])
    add(y, (column, 1), total[1])


@inline
def _multiply(tile: Any, x: Any, y: Any) -> None:
    """Add `tile` times the vector tile `x` to `y`."""
    zero = (spread(tile, 0), spread(tile, 0))
    # As many columns at once as fit in the registers: their sums overlap in the processor.
    fours = len(x) - len(x) % 4 if fills_one_register() else 0
    grouped = len(x) - len(x) % 2
    for c in range(0, fours, 4):
        first = second = third = fourth = zero
        for j in range(WIDTH):
            real, imaginary = get(tile, (j, 0)), get(tile, (j, 1))
            first = _term(first, real, imaginary, x, c, j)
            second = _term(second, real, imaginary, x, c + 1, j)
            third = _term(third, real, imaginary, x, c + 2, j)
            fourth = _term(fourth, real, imaginary, x, c + 3, j)
        _add(y, c, first)
        _add(y, c + 1, second)
        _add(y, c + 2, third)
        _add(y, c + 3, fourth)
    for c in range(fours, grouped, 2):
        first = second = zero
        for j in range(WIDTH):
            real, imaginary = get(tile, (j, 0)), get(tile, (j, 1))
            first = _term(first, real, imaginary, x, c, j)
            second = _term(second, real, imaginary, x, c + 1, j)
        _add(y, c, first)
        _add(y, c + 1, second)
    for c in range(grouped, len(x)):
        first = second = zero
        for j in range(0, WIDTH, 2):
            first = _term(first, get(tile, (j, 0)), get(tile, (j, 1)), x, c, j)
            second = _term(second, get(tile, (j + 1, 0)), get(tile, (j + 1, 1)), x, c, j + 1)
        _add(y, c, (first[0] + second[0], first[1] + second[1]))


@kernel
def stored_product(
    pattern: Any, start: int, stop: int, tiles: Any, transposed: bool,
    x: Any, x_nonzero: Any, y: Any, y_nonzero: Any, scratch: Any,
) -> None:  # fmt: skip
    """Add the runs `start:stop` of a `tiles.Pattern`, in order, so `x` and `y` may be one array."""
    for run in range(start, stop):
        row = pattern.rows[run]
        for entry in range(pattern.starts[run], pattern.starts[run + 1]):
            column = pattern.columns[entry]
            if x_nonzero[column]:
                tile = tiles[pattern.tiles[entry]]
                ahead = pattern.tiles[min(entry + 2, len(pattern.tiles) - 1)]
                for j in range(WIDTH):
                    prefetch(tiles, (ahead, j, 0))
                    prefetch(tiles, (ahead, j, 1))
                if transposed:
                    transpose(tile, 0, scratch)
                    transpose(tile, 1, scratch)
                    tile = scratch
                _multiply(tile, x[column], y[row])
                y_nonzero[row] = True


@inline
def _fill_green(targets: Any, row: int, sources: Any, column: int, k: complex, tile: Any) -> None:
    """G between two tiles of points."""
    offsets = sources[1]
    here = minus(vector(targets[1], row, 0), minus(point(sources[0], column), point(targets[0], row)))
    for j in range(WIDTH):
        d = minus(here, (offsets[column, 0, j], offsets[column, 1, j], offsets[column, 2, j]))
        r, inverse = distance(dot(d, d))
        put(tile, (j, 0), r)
        put(tile, (j, 1), inverse * NORMALISATION)
    for j in range(WIDTH):  # Two short loops overlap in the processor better than one long one.
        real, imaginary = spherical_wave(get(tile, (j, 0)), get(tile, (j, 1)), k)
        put(tile, (j, 0), real)
        put(tile, (j, 1), imaginary)


@kernel
def green_product(
    pattern: Any, start: int, stop: int, targets: Any, sources: Any, k: complex,
    x: Any, x_nonzero: Any, y: Any, y_nonzero: Any, scratch: Any,
) -> None:  # fmt: skip
    """As `stored_product`, with tiles of G between points. Computing one is as quick as loading it.

    `targets` and `sources` are each tile's origin (tiles, 3) and its points from there (tiles, 3, lanes).
    """
    for run in range(start, stop):
        row = pattern.rows[run]
        for entry in range(pattern.starts[run], pattern.starts[run + 1]):
            column = pattern.columns[entry]
            if x_nonzero[column]:
                _fill_green(targets, row, sources, column, k, scratch)
                _multiply(scratch, x[column], y[row])
                y_nonzero[row] = True


@inline
def _scaled(total: Any, real: Any, imaginary: Any, factor: Any) -> Any:
    return total[0] + real * factor, total[1] + imaginary * factor


@inline
def _multiply_by_part(tile: Any, other: Any, part: int, y: Any) -> None:
    """Add `tile` times the transposed tile `other`: its real part, or i times its imaginary part."""
    zero = (spread(tile, 0), spread(tile, 0))
    for c in range(0, WIDTH, 4 if fills_one_register() else 2):
        first = second = third = fourth = zero
        for j in range(WIDTH):
            real, imaginary = get(tile, (j, 0)), get(tile, (j, 1))
            first = _scaled(first, real, imaginary, other[j, part, c])
            second = _scaled(second, real, imaginary, other[j, part, c + 1])
            if fills_one_register():
                third = _scaled(third, real, imaginary, other[j, part, c + 2])
                fourth = _scaled(fourth, real, imaginary, other[j, part, c + 3])
        _add(y, c, (-first[1], first[0]) if part else first)
        _add(y, c + 1, (-second[1], second[0]) if part else second)
        if fills_one_register():
            _add(y, c + 2, (-third[1], third[0]) if part else third)
            _add(y, c + 3, (-fourth[1], fourth[0]) if part else fourth)


@kernel
def expand(
    blocks: Any, targets: Any, target_maps: Any, sources: Any, source_maps: Any, k: complex, parts: int,
    out: Any, sums: Any, scratch: Any,
) -> None:  # fmt: skip
    """Add to the tiles `out` the product U G V' for pairs of leaves, whose interpolation maps are U and V.

    A row of `blocks` is `Skeleton.leaf_maps` of the target and of the source, then the block's first tile in
    `out`. `targets` and `sources` are as in `green_product`. With `parts` 1 instead of 2, only the real part
    of V is taken. `sums` is scratch, with as many tiles as a leaf of the source.
    """
    for b in range(len(blocks)):
        top, bottom = blocks[b, 0], blocks[b, 1]
        left, right = blocks[b, 4], blocks[b, 5]
        u, v = blocks[b, 2], blocks[b, 6]
        height, width = blocks[b, 3], blocks[b, 7]
        first = blocks[b, 8]
        for row in range(top, bottom):
            for j in range(width):
                for i in range(WIDTH):
                    put(sums, (j, i, 0), 0)
                    put(sums, (j, i, 1), 0)
            for column in range(left, right):
                _fill_green(targets, row, sources, column, k, scratch)
                for j in range(width):
                    other = source_maps[v + j * (right - left) + column - left]
                    _multiply_by_part(scratch, other, 0, sums[j])
                    if parts == 2:
                        _multiply_by_part(scratch, other, 1, sums[j])
            for i in range(height):
                own = target_maps[u + i * (bottom - top) + row - top]
                for j in range(width):
                    _multiply(own, sums[j], out[first + i * width + j])


@kernel
def pack(columns: Any, order: Any, first: int, x: Any, nonzero: Any) -> None:
    """Copy the rows `order` of complex `columns`, from column `first` on, into the vectors `x`."""
    for i in range(len(order)):
        for c in range(x.shape[1]):
            value = columns[order[i], first + c]
            if value != 0:
                x[i // WIDTH, c, 0, i % WIDTH], x[i // WIDTH, c, 1, i % WIDTH] = value.real, value.imag
                nonzero[i // WIDTH] = True


@kernel
def unpack(y: Any, order: Any, first: int, scale: float, columns: Any) -> None:
    """The reverse of `pack`, times `scale`."""
    for i in range(len(order)):
        for c in range(y.shape[1]):
            real, imaginary = y[i // WIDTH, c, 0, i % WIDTH], y[i // WIDTH, c, 1, i % WIDTH]
            columns[order[i], first + c] = complex(scale * real, scale * imaginary)

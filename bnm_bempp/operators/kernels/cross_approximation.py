"""Cross approximation: choose the few points of a cluster whose field values determine all the others."""

from typing import Any

from ..._base.compile import inline, kernel
from .green import green
from .lanes import WIDTH, dot, get, larger, minus, most, put, spread, vector
from .triangles import point

# A tile is left part empty once pivots are 100 times below the threshold, since they may be rounding error.
_NEGLIGIBLE_SQUARE = 1e-4


@inline
def _eliminate(matrix: Any, column: int, pivot: int, row: int, searched: int) -> float:
    """Clear `row` of `column` with the column `pivot`, and return its largest square in `searched` tiles."""
    fr, fi = matrix[column, row // WIDTH, 0, row % WIDTH], matrix[column, row // WIDTH, 1, row % WIDTH]
    largest = spread(matrix, 0)
    for tile in range(matrix.shape[1]):
        pr, pi = get(matrix, (pivot, tile, 0)), get(matrix, (pivot, tile, 1))
        real = get(matrix, (column, tile, 0)) - pr * fr + pi * fi
        imaginary = get(matrix, (column, tile, 1)) - pr * fi - pi * fr
        put(matrix, (column, tile, 0), real)
        put(matrix, (column, tile, 1), imaginary)
        if tile < searched:
            largest = larger(largest, real * real + imaginary * imaginary)
    return most(largest)


@kernel
def interpolate(candidates: Any, proxies: Any, k: complex, threshold: float, matrix: Any, pivots: Any) -> int:
    """Gauss-Jordan elimination with complete pivoting on G between `candidates` and `proxies`.

    `candidates` is (tiles, 3, lanes) and `matrix` is (proxies, tiles, 2, lanes). Its first tiles are filled
    here; later ones hold other functionals of the same fields, eliminated alike. Elimination stops,
    at a whole number of tiles, once pivots fall below `threshold` times the first. Returns the rank.
    Row i of `pivots` is then a chosen candidate, and the column of `matrix` that is 1 there and 0 at the
    others, or -1 where the rank ran out. Its third entry says whether column i has been a pivot.
    """
    searched = len(candidates)
    best = 0.0  # The largest square in the columns that are no pivots yet.
    column = 0
    for j in range(len(proxies)):
        for tile in range(searched):
            d = minus(vector(candidates, tile, 0), point(proxies, j))
            real, imaginary, _, _ = green(dot(d, d), k, 1.0)
            put(matrix, (j, tile, 0), real)
            put(matrix, (j, tile, 1), imaginary)
            size = most(real * real + imaginary * imaginary)
            if size > best:
                best = size
                column = j
        pivots[j, 0] = 0
        pivots[j, 1] = -1
        pivots[j, 2] = False
    enough = best * threshold**2
    for rank in range(min(len(proxies), searched * WIDTH)):
        if best <= _NEGLIGIBLE_SQUARE * enough or (best <= enough and rank % WIDTH == 0):
            return rank
        row = 0
        value = 0j
        for i in range(searched * WIDTH):
            entry = complex(
                matrix[column, i // WIDTH, 0, i % WIDTH], matrix[column, i // WIDTH, 1, i % WIDTH]
            )
            if entry.real**2 + entry.imag**2 > value.real**2 + value.imag**2:
                row = i
                value = entry
        inverse = value.conjugate() * (1 / (value.real**2 + value.imag**2))
        for tile in range(matrix.shape[1]):
            real, imaginary = get(matrix, (column, tile, 0)), get(matrix, (column, tile, 1))
            put(matrix, (column, tile, 0), real * inverse.real - imaginary * inverse.imag)
            put(matrix, (column, tile, 1), real * inverse.imag + imaginary * inverse.real)
        pivots[rank, 0] = row
        pivots[rank, 1] = column
        pivots[column, 2] = True
        pivot = column
        best = 0.0
        for j in range(len(proxies)):
            if j != pivot:
                size = _eliminate(matrix, j, pivot, row, searched)
                if size > best and not pivots[j, 2]:
                    best = size
                    column = j
    return min(len(proxies), searched * WIDTH)

"""Convolve a grid with a kernel that is even along each axis, by FFTs with one line in each lane.

A library's FFT is several times slower here, since it neither skips the zeros that pad the grid nor keeps a
plane in the cache between the transforms and the product.

All arrays are rows of (2, lanes): real parts, then imaginary parts. A line of N values, padded with N zeros,
is two transforms of length N. Its even frequencies are those of the values, and its odd frequencies those of
the values times exp(-i pi j / N). An inverse transform is the forward one of the conjugate. So the data stay
conjugated from the product with the kernel until the end.
"""

from typing import Any, NamedTuple

from ..._base.compile import helper, inline, kernel
from .lanes import WIDTH, get, prefetch, put, transpose
from .shuffles import first_numbers, imaginary_parts, last_numbers, real_parts

_SINE_OF_60_DEGREES = 0.75**0.5


class Axis(NamedTuple):
    """The transforms along one axis."""

    cells: int  # How many of the N values are in use.
    radices: Any  # The factors of N, each 2, 3 or 4.
    twiddles: Any  # (2 N, 2): exp(-i pi j / N).
    places: Any  # (2, N): the row that holds the frequency 2 m + odd is `places[odd, m]`.


class Scratch(NamedTuple):
    """One thread's rows."""

    line: Any  # Two lines, between which the passes of a transform alternate.
    plane: Any  # A plane after its transforms along y: groups of frequencies, blocks of z, then WIDTH rows.
    given: Any  # A line along z, with a group of those frequencies in its lanes.
    result: Any  # The same line after its convolution.


@inline
def _get(rows: Any, row: int) -> Any:
    return get(rows, (row, 0)), get(rows, (row, 1))


@inline
def _put(rows: Any, row: int, value: Any) -> None:
    put(rows, (row, 0), value[0])
    put(rows, (row, 1), value[1])


@inline
def _sum(a: Any, b: Any) -> Any:
    return a[0] + b[0], a[1] + b[1]


@inline
def _difference(a: Any, b: Any) -> Any:
    return a[0] - b[0], a[1] - b[1]


@inline
def _product(a: Any, b: Any) -> Any:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def _turned(value: Any, twiddles: Any, j: int) -> Any:
    return _product(value, (twiddles[j, 0], twiddles[j, 1])) if j > 0 else value


@inline
def _butterfly(radix: int, line: Any, source: int, step: int, target: int, stride: int, turn: Any) -> None:
    """Transform `radix` rows that are `step` apart. Result t is multiplied by `twiddles[t * j]`."""
    twiddles, j = turn
    a, b = _get(line, source), _get(line, source + step)
    if radix == 2:
        _put(line, target, _sum(a, b))
        _put(line, target + stride, _turned(_difference(a, b), twiddles, j))
        return
    c = _get(line, source + 2 * step)
    if radix == 3:
        outer, across = _sum(b, c), _difference(b, c)
        middle = a[0] - 0.5 * outer[0], a[1] - 0.5 * outer[1]
        rotated = _SINE_OF_60_DEGREES * across[1], -_SINE_OF_60_DEGREES * across[0]
        _put(line, target, _sum(a, outer))
        _put(line, target + stride, _turned(_sum(middle, rotated), twiddles, j))
        _put(line, target + 2 * stride, _turned(_difference(middle, rotated), twiddles, 2 * j))
        return
    d = _get(line, source + 3 * step)
    even, odd = _sum(a, c), _sum(b, d)
    middle = _difference(a, c)
    rotated = b[1] - d[1], d[0] - b[0]
    _put(line, target, _sum(even, odd))
    _put(line, target + stride, _turned(_sum(middle, rotated), twiddles, j))
    _put(line, target + 2 * stride, _turned(_difference(even, odd), twiddles, 2 * j))
    _put(line, target + 3 * stride, _turned(_difference(middle, rotated), twiddles, 3 * j))


@inline
def _pass(radix: int, twiddles: Any, line: Any, source: int, stride: int) -> None:
    size = len(twiddles) // 2
    step = size // radix
    target = size - source
    for q in range(stride):  # These need no twiddles.
        _butterfly(radix, line, source + q, step, target + q, stride, (twiddles, 0))
    for p in range(stride, step, stride):
        turn = twiddles, max(2 * p, 1)
        for q in range(stride):
            _butterfly(radix, line, source + p + q, step, target + radix * p + q, stride, turn)


@helper
def _transform(axis: Any, line: Any) -> int:
    """Stockham's FFT of the first N rows of `line`. Returns the row at which the result starts."""
    source = 0
    stride = 1
    for radix in axis.radices:
        if radix == 4:
            _pass(4, axis.twiddles, line, source, stride)
        elif radix == 3:
            _pass(3, axis.twiddles, line, source, stride)
        else:
            _pass(2, axis.twiddles, line, source, stride)
        source = len(axis.twiddles) // 2 - source
        stride *= radix
    return source


@helper
def _to_frequencies(axis: Any, rows: Any, first: int, stride: int, odd: int, line: Any) -> int:
    """The even or the `odd` frequencies of the values `rows[first::stride]`, as `_transform` leaves them."""
    for j in range(axis.cells):
        _put(line, j, _turned(_get(rows, first + j * stride), axis.twiddles, j * odd))
    for j in range(axis.cells, len(axis.twiddles) // 2):
        _put(line, j, (0, 0))
    return _transform(axis, line)


@helper
def _to_values(axis: Any, line: Any, odd: int, rows: Any, first: int, stride: int) -> None:
    """Set `rows[first::stride]` from the even frequencies in `line`, or add the share of the `odd` ones."""
    start = _transform(axis, line)
    for j in range(axis.cells):
        value = _get(line, start + j)
        if odd:
            value = _sum(_get(rows, first + j * stride), _turned(value, axis.twiddles, j))
        _put(rows, first + j * stride, value)


@helper
def _forward(axis: Any, rows: Any, first: int, stride: int, out: Any, offset: int, line: Any) -> None:
    """Transform `rows[first::stride]` into `out[offset + axis.places]`. Even frequencies may replace them."""
    for odd in range(1, -1, -1):
        start = _to_frequencies(axis, rows, first, stride, odd, line)
        for m in range(axis.places.shape[1]):
            _put(out, offset + axis.places[odd, m], _get(line, start + m))


@helper
def _backward(axis: Any, rows: Any, first: int, stride: int, given: Any, offset: int, line: Any) -> None:
    """The reverse of `_forward`, for conjugated data."""
    for odd in range(2):
        for m in range(axis.places.shape[1]):
            _put(line, m, _get(given, offset + axis.places[odd, m]))
        _to_values(axis, line, odd, rows, first, stride)


@kernel
def transform_across(x: Any, rows: Any, start: int, stop: int, forward: bool, line: Any) -> None:
    """Transform the lines `start:stop` across the planes, in place.

    Before the `forward` transform and after the backward one, a row holds WIDTH interleaved complex numbers.
    """
    planes = len(x.twiddles)
    stride = len(rows) // planes
    for first in range(start, stop):
        for plane in range(planes):  # The processor does not foresee such long strides.
            prefetch(rows, (plane * stride + min(first + 1, stop - 1), 0))
            prefetch(rows, (plane * stride + min(first + 1, stop - 1), 1))
        if forward:
            for row in range(first, x.cells * stride, stride):
                low, high = _get(rows, row)
                _put(rows, row, (real_parts(low, high), imaginary_parts(low, high)))
            _forward(x, rows, first, stride, rows, first, line)
        else:
            _backward(x, rows, first, stride, rows, first, line)
            for row in range(first, x.cells * stride, stride):
                real, imaginary = _get(rows, row)
                _put(rows, row, (first_numbers(real, -imaginary), last_numbers(real, -imaginary)))


@helper
def _transpose_rows(rows: Any, out: Any) -> None:
    """Exchange rows and lanes, within each block of WIDTH rows."""
    for first in range(0, len(rows), WIDTH):
        for part in range(2):
            transpose(rows[first:], part, out[first:])


@kernel
def convolve_planes(y: Any, z: Any, planes: Any, spectrum: Any, folded: Any, work: Any) -> None:
    """Convolve each of `planes` (planes, rows, 2, lanes) along y and z, and leave its conjugate.

    Plane i has the kernel `spectrum[folded[i]]`: (groups of frequencies in y, frequencies in z, 2, lanes).
    The negative frequencies in y fill as many groups again, and `z.places` leads into the spectrum.
    """
    length = len(work.given)
    blocks = length // WIDTH
    groups = spectrum.shape[1]
    line = work.line
    for number in range(len(planes)):
        rows = planes[number]
        for block in range(blocks):
            _forward(y, rows, block, blocks, work.plane, block * WIDTH, line)
        for group in range(2 * groups):
            factors = spectrum[folded[number], group % groups]
            own = work.plane[group * length : (group + 1) * length]
            _transpose_rows(own, work.given)
            for odd in range(2):
                start = _to_frequencies(z, work.given, 0, 1, odd, line)
                for m in range(z.places.shape[1]):
                    real, imaginary = _product(_get(line, start + m), _get(factors, z.places[odd, m]))
                    _put(line, m, (real, -imaginary))
                _to_values(z, line, odd, work.result, 0, 1)
            _transpose_rows(work.result, own)
        for block in range(blocks):
            _backward(y, rows, block, blocks, work.plane, block * WIDTH, line)

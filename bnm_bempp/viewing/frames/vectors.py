"""A vector field in the plane of the slice, as arrows or as streamlines."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...mesh.geometry.measures import lengths, unit
from ...solver.record import record_of
from ...solver.solution import Solution
from .frame import VECTOR_COLOUR, Outline
from .slicing import rim_of
from .view_plane import ViewPlane, points_along

_ARROWS_ACROSS = (26, 44)  # The fewest and the most, along the longer side of the slice.
_ARROWS_PER_WAVELENGTH = 4
_FULL_PERCENTILE = 85  # Stronger vectors get no longer arrows, or a source would leave the rest invisible.
_FULL_LENGTH = 0.9  # Of the distance between arrows.
_SHORTEST = 0.08  # Of the full length. Shorter arrows would be dots.
# The ends of an arrow's shaft and barbs, as complex multiples of its vector about its middle.
_ARROW = np.array([[-0.5, 0.5], [0.5, 0.2 + 0.17j], [0.5, 0.2 - 0.17j]])

_SAMPLES_ACROSS = (64, 200)  # Of the grid between whose values streamlines are integrated.
_SAMPLES_PER_WAVELENGTH = 8
_LINE_DENSITY = 1.1  # Matplotlib's: 1 is a line to each thirtieth of the picture.
_HEAD_LENGTH = 0.05  # The arrow whose barbs a streamline has at its middle, over the slice's longer side.


class _Grid(NamedTuple):
    """Samples at `places`, which are x + iy in the plane: (rows, columns). They are `step` apart.

    `vectors` (rows, columns, 2) are the components in the plane, and NaN where there is no fluid.
    """

    places: np.ndarray
    vectors: np.ndarray
    step: float


def _in_space(places: np.ndarray, plane: ViewPlane) -> np.ndarray:
    """The offsets (..., d) that x + iy stand for."""
    return np.stack([places.real, places.imag], axis=-1) @ plane.basis


def _sampled(
    solution: Solution, name: str, part: str, plane: ViewPlane, density: float, across: tuple[int, int]
) -> _Grid:
    """The method `name` of the solution on a grid of `density` samples to a wavelength."""
    rim = rim_of(plane)
    low = rim.min(axis=(0, 1))
    sides = np.ptp(rim, axis=(0, 1))
    wavelengths = record_of(solution).representation.k.real * sides.max() / (2 * np.pi)
    step = sides.max() / np.clip(density * wavelengths, *across)
    counts = np.maximum(sides / step, 2).astype(int)
    x, y = (
        middle + step * (np.arange(n) - (n - 1) / 2)
        for middle, n in zip(low + sides / 2, counts, strict=True)
    )
    places = x + 1j * y[:, None]
    points = plane.origin + _in_space(places, plane)
    inside = plane.holds(points)
    found = getattr(solution, name)(points[inside], part) @ plane.basis.T
    vectors = np.full((*places.shape, 2), np.nan, found.dtype)
    vectors[inside] = found
    return _Grid(places, vectors, step)


def _noun_and_unit(solution: Solution, name: str) -> tuple[str, str]:
    units = {"gradient": "Pa/m" if solution.frequency else "per metre", "particle_velocity": "m/s"}
    return name.replace("_", " "), units.get(name, "W/m²")


def arrows_of(solution: Solution, name: str, part: str, plane: ViewPlane) -> tuple[Outline, str]:
    """The arrows, and the legend's words. Those of a wave swing with it.

    Their lengths go as the amplitude of the sound, which for an intensity is its square root.
    """
    grid = _sampled(solution, name, part, plane, _ARROWS_PER_WAVELENGTH, _ARROWS_ACROSS)
    sizes = lengths(abs(grid.vectors))
    known = np.isfinite(sizes) & (sizes > 0)
    full = np.percentile(sizes[known], _FULL_PERCENTILE) if known.any() else 1.0
    shares = np.minimum(sizes / full, 1) ** (0.5 if name == "intensity" else 1)
    drawn = known & (shares > _SHORTEST)
    vectors = grid.vectors[drawn] * (_FULL_LENGTH * grid.step * shares[drawn] / sizes[drawn])[:, None]

    def strokes(components: np.ndarray) -> np.ndarray:
        return _in_space((components @ [1, 1j])[:, None, None] * _ARROW, plane).reshape(
            -1, 2, len(plane.origin)
        )

    middles = (plane.origin + _in_space(grid.places[drawn], plane)).repeat(len(_ARROW), axis=0)[:, None]
    noun, unit_name = _noun_and_unit(solution, name)
    meaning = f"{noun} (full arrow: {full:.2g} {unit_name})" if known.any() else f"no {noun}"
    segments = middles + strokes(vectors.real)
    if not np.iscomplexobj(vectors):
        return Outline(segments, VECTOR_COLOUR), meaning
    return Outline(segments, VECTOR_COLOUR, strokes(vectors.real) + 1j * strokes(vectors.imag)), meaning


def streamlines_of(
    solution: Solution, name: str, part: str, plane: ViewPlane, walls: np.ndarray
) -> tuple[Outline, str]:
    """Lines along the vectors, and the legend's words. They end at `walls` (S, 2 ends, 2), in the plane."""
    from matplotlib.figure import Figure

    grid = _sampled(solution, name, part, plane, _SAMPLES_PER_WAVELENGTH, _SAMPLES_ACROSS)
    is_wave = np.iscomplexobj(grid.vectors)
    vectors = grid.vectors.real
    if len(walls):  # A line would pass through a wall that is thinner than the grid's step.
        samples = np.stack([grid.places.real, grid.places.imag], axis=-1)
        vectors[KDTree(points_along(walls, grid.step / 4)).query(samples)[0] < 0.6 * grid.step] = np.nan
    x = grid.places[0].real
    y = grid.places[:, 0].imag
    side = max(np.ptp(x), np.ptp(y))
    density = np.maximum(_LINE_DENSITY * np.array([np.ptp(x), np.ptp(y)]) / side, 0.2)
    u, v = np.ma.masked_invalid(np.moveaxis(unit(vectors), -1, 0))
    stream = Figure().add_subplot().streamplot(x, y, u, v, density=tuple(density))

    strokes = [np.empty((0, 2), complex)]
    for line in (points @ [1, 1j] for points in stream.lines.get_segments()):
        steps = np.column_stack([line[:-1], line[1:]])[line[:-1] != line[1:]]
        if len(steps):
            start, end = steps[len(steps) // 2]
            barbs = end + _HEAD_LENGTH * side * (end - start) / abs(end - start) * (_ARROW[1:] - 0.5)
            strokes += [steps, barbs]
    meaning = f"streamlines of the {_noun_and_unit(solution, name)[0]}"
    segments = plane.origin + _in_space(np.vstack(strokes), plane)
    return Outline(segments, VECTOR_COLOUR), meaning + (", at time 0" if is_wave else "")

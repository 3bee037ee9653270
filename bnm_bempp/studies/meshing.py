"""The mesh of a CAD model for a wavelength, and bands of frequencies that each get a mesh of their own."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._base.resources import require_memory
from ..formulation.surface import Kind
from ..formulation.wetting import surface_of
from ..mesh.cad.recipe import Spot
from ..mesh.cad.sizing import Walls, edge_spots, point_spots
from ..mesh.geometry.lagrange import reverse
from ..mesh.geometry.measures import areas_and_volumes, equilateral_count, plane_tolerance
from ..mesh.mesh import Mesh, trusted_mesh
from ..mesh.mirror import mirror_axes
from ..mesh.refine import graded, nominal_size
from ..physics.problems import Helmholtz, Problem, sources_of
from ..physics.sources import singular_points
from .store import Store

# Cells of order 2 to a wavelength. With four, a wave along the surface is about 1.5% off.
_CELLS_PER_WAVELENGTH = 4
_SPEAKER_CELLS_PER_WAVELENGTH = 3
_RESONANT_PER_CIRCLE = 14  # Cells round a room or a fluid, whose resonances magnify an error of volume.
_SIZE_AT_SOURCE = 1e-3  # The smallest cells near a point source, over the largest.
_SIZE_AT_EAR = 0.1  # The same at an ear that is given as a point.
# A solve on flat triangles takes about 10 kB for each (docs/performance.md). One of order p has p^2 times
# the unknowns.
_LEAST_BYTES_PER_CELL = 8e3

# Frequencies and the edges of bands lie on one grid, so a wider range reuses what a narrower one has solved.
_GRID_ANCHOR = 1000.0  # In Hz.
_BANDS_PER_OCTAVE = 2  # Each band then has half the cells of the next.
_FREQUENCIES_PER_OCTAVE = 24
_LEAST_RATIO = 1.005  # A point of the grid that is nearer than this to an end of the range is left out.
_DIGITS = 6  # Significant ones, in a frequency.


def _area(mesh: Mesh) -> float:
    return float(areas_and_volumes(mesh.points, mesh.cells)[0].sum())


def require_room_for_mesh(coarse: Mesh, size: float, job: str) -> None:
    """Refuse to mesh the surface of `coarse` with cells of `size` if no solve on them could fit in memory."""
    cells = equilateral_count(_area(coarse), size)
    if cells > len(coarse.cells):
        require_memory(
            _LEAST_BYTES_PER_CELL * coarse.order**2 * cells,
            f"{job}, on at least {cells:,.0f} triangles,",
            "check the frequency and the model's unit, use symmetry, or give a higher memory limit",
        )


def _wet_edge_spots(problem: Problem, size: float, wavelength: float) -> list[Spot]:
    """The edges that need small cells, among the faces that a fluid touches."""
    surface = surface_of(problem)
    mesh = problem.mesh
    wet = np.flatnonzero(~surface.has(Kind.DRY)[: surface.given_count])
    cells = mesh.cells[wet]
    turned = surface.signs[wet] != surface.sign
    cells[turned] = reverse(cells[turned], 3)
    thin = surface.has(Kind.THIN_FLUX, Kind.THIN_VALUE)[wet] | np.isin(wet, surface.face[surface.is_back])
    walls = Walls(
        surface.condition_index[wet], surface.has(Kind.VALUE, Kind.THIN_VALUE)[wet], thin, surface.sign
    )
    mirrors = mirror_axes(problem.symmetry, 3)
    origin = np.zeros(3)
    plane = surface.plane
    # A body that stands on the plane goes on in its image, but a flush patch or a mouth has an edge there.
    if plane and (plane.heights(mesh.points)[cells].max(axis=1) > plane_tolerance(mesh.points)).all():
        mirrors.append(plane.axis)
        origin[plane.axis] = plane.at
    return [
        spot._replace(start=tuple((spot.start + origin).tolist()), end=tuple((spot.end + origin).tolist()))
        for spot in edge_spots(trusted_mesh(mesh.points - origin, cells), walls, size, wavelength, mirrors)
    ]


def cell_size(coarse: Mesh, wavelength: float) -> float:
    """The size of the largest cells in `graded_mesh`."""
    return min(nominal_size(coarse) or np.inf, wavelength / _CELLS_PER_WAVELENGTH)


def graded_mesh(problem: Problem, coarse: Mesh, wavelength: float, ears: np.ndarray) -> Mesh:
    """The model of `coarse`, meshed for the wavelength and finer at edges, sources and the points `ears`."""
    surface = surface_of(problem)
    size = cell_size(coarse, wavelength)
    spots = [
        *_wet_edge_spots(problem, size, wavelength),
        *point_spots(coarse, singular_points(sources_of(problem), 3), size, _SIZE_AT_SOURCE * size),
        *point_spots(coarse, ears, size, _SIZE_AT_EAR * size),
    ]
    resonant = np.isfinite(wavelength) and (surface.sign < 0 or surface.has(Kind.FLUID).any())
    return graded(coarse, size, spots, _RESONANT_PER_CIRCLE if resonant else 0)


def speaker_cell_size(coarse: Mesh, wavelength: float) -> float:
    """The size of the largest cells in `speaker_mesh`."""
    return min(nominal_size(coarse) or np.inf, wavelength / _SPEAKER_CELLS_PER_WAVELENGTH)


def speaker_mesh(problem: Helmholtz, coarse: Mesh, frequency: float) -> Mesh:
    """The model of `coarse`, meshed for frequencies up to this one. In `problem`, every driver moves."""
    wavelength = problem.sound_speed / frequency
    size = speaker_cell_size(coarse, wavelength)
    return graded(coarse, size, _wet_edge_spots(problem, size, wavelength), 0)


def shape_limit(coarse: Mesh, sound_speed: float) -> float:
    """The frequency in Hz up to which a loudspeaker's shape needs more cells than its waves do."""
    mean_size = math.sqrt(equilateral_count(_area(coarse), 1.0) / len(coarse.cells))
    return sound_speed / (_SPEAKER_CELLS_PER_WAVELENGTH * mean_size)


class Band(NamedTuple):
    """Rising `frequencies`, and the `top` one up to which their mesh must serve, in Hz."""

    top: float
    frequencies: list[float]


def _grid(low: float, high: float, per_octave: int) -> list[float]:
    """The points of the grid between `low` and `high`, and those two."""
    first = math.ceil(per_octave * math.log2(low * _LEAST_RATIO / _GRID_ANCHOR))
    last = math.floor(per_octave * math.log2(high / _LEAST_RATIO / _GRID_ANCHOR))
    between = _GRID_ANCHOR * 2.0 ** (np.arange(first, last + 1) / per_octave)
    return [low, *(float(f"{frequency:.{_DIGITS}g}") for frequency in between), high]


def bands_of(low: float, high: float, per_octave: int | None, one_mesh_up_to: float) -> list[Band]:
    """The frequencies from `low` to `high` Hz in rising bands: one to `one_mesh_up_to`, then half octaves."""
    frequencies = _grid(low, high, per_octave or _FREQUENCIES_PER_OCTAVE)
    edges = _grid(low, high, _BANDS_PER_OCTAVE)[1:]
    tops = [edge for edge in edges if edge <= one_mesh_up_to][-1:]
    tops += [edge for edge in edges if edge > one_mesh_up_to]
    bands = [
        Band(top, [frequency for frequency in frequencies if below < frequency <= top])
        for below, top in zip([0.0, *tops], tops, strict=False)
    ]
    return [band for band in bands if band.frequencies]


def meshed_bands(
    bands: list[Band], mesh_for: Callable[[float], Mesh], store: Store
) -> Iterator[tuple[Band, Mesh, Store]]:
    """Each band with its mesh and its own store. A band that was begun has the mesh that it was begun on.

    The highest band comes first, since it is the one that may not fit. A mesh is made only when it is needed.
    """
    for band in reversed(bands):
        band_store = store.band(band.top)
        mesh = band_store.kept_mesh() or mesh_for(band.top)
        band_store.keep_mesh(mesh)
        yield band, mesh, band_store

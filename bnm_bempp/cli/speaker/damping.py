"""What damps a box that is in the model: its linings, its stuffing, and the losses on its other walls."""

from typing import NamedTuple

import numpy as np

from ...formulation.surface import Kind, Surface
from ...mesh.geometry.measures import area_vectors, lengths, ray_distances, unit
from ...mesh.geometry.topology import connect
from ...physics.conditions import Condition, Porous, PorousFluid
from ...physics.identity import Identity
from ...physics.values import Table
from ...physics.walls import Absorption
from ...storage.frequency_tables import read_table
from ...studies.loudspeaker.mounting import Mounted
from . import values
from .toml_file import Section

_POINTS = 16  # On a driver or a wall, from which rays are cast.
_RAYS = 32
_IN_BOX = 0.9  # A point of a driver works into enclosed air if this share of its rays meets the body.
_IN_HOLLOW = 0.5  # A point of a wall needs only this share, as at the mouth of a port.
_LEAST_SHARE = 0.25  # A driver or a wall faces enclosed air if this share of its points does.


class Lining(Porous):
    """A porous layer that lies on a face of the model, in the place of that much air.

    A `Porous` layer lies behind its face, and so would add its own volume to the box. This wall's impedance
    is the one that turns into the layer's across the layer's thickness of air, at normal incidence.
    """

    def impedance(self, frequency: float, density: complex, sound_speed: float) -> complex:
        of_air = density * sound_speed
        of_layer = super().impedance(frequency, density, sound_speed) / of_air
        tangent = np.tan(2 * np.pi * frequency / sound_speed * self.thickness)
        return complex(of_air * (of_layer + 1j * tangent) / (1 + 1j * of_layer * tangent))

    def identity(self) -> Identity:
        return "Lining", self.flow_resistivity, self.thickness


class DampingEntry(NamedTuple):
    """A lining or a stuffing. One that fills all the closed air `behind` a thin cone has no faces."""

    table: Section
    condition: Condition
    faces: tuple[str, ...]
    behind: str | None
    words: str  # For the report.

    @property
    def is_lining(self) -> bool:
        return not isinstance(self.condition, PorousFluid)


def _coefficients(table: Section, band: tuple[float, float]) -> float | Table:
    """A number, or the table in a file. Its first and last values hold beyond its ends."""
    given = table["absorption"]
    if not isinstance(given, str):
        return table.number("absorption", values.COEFFICIENT) or 0.0
    with table.blamed("absorption"):
        found = read_table(table.path.parent / given, None)
    rows = np.union1d(found.frequencies, band)
    return Table(rows, np.interp(rows, found.frequencies, found.values))


def _lining(table: Section, band: tuple[float, float]) -> DampingEntry:
    table.allow(("faces", "flow_resistivity", "thickness", "absorption"), lambda key: None)
    faces = table.get("faces", values.faces) or (table.name,)
    if "absorption" in table:
        for key in filter(table.__contains__, ("flow_resistivity", "thickness")):
            table.refuse(key, "give either absorption, or flow_resistivity and thickness")
        alpha = _coefficients(table, band)
        with table.blamed("absorption"):
            return DampingEntry(table, Absorption(alpha), faces, None, f"Absorption {table['absorption']}")
    table.require(("flow_resistivity", "thickness"))
    resistivity = table.number("flow_resistivity", values.RESISTIVITY) or 0.0
    thickness = table.number("thickness", values.THICKNESS) or 0.0
    words = f"{1e3 * thickness:g} mm of {resistivity / 1e3:g} kPa s/m²"
    return DampingEntry(table, Lining(resistivity, thickness), faces, None, words)


def _stuffing(table: Section) -> DampingEntry:
    table.allow(("faces", "behind", "flow_resistivity"), lambda key: None)
    table.require(("flow_resistivity",))
    resistivity = table.number("flow_resistivity", values.RESISTIVITY) or 0.0
    behind = table.get("behind", values.text)
    if behind and "faces" in table:
        table.refuse("faces", "give either the faces where the stuffing meets the air, or behind")
    faces = () if behind else table.get("faces", values.faces) or (table.name,)
    words = f"{resistivity / 1e3:g} kPa s/m²" + (f", behind {behind}" if behind else "")
    return DampingEntry(table, PorousFluid(resistivity), faces, behind, words)


def read_damping(file: Section, band: tuple[float, float]) -> tuple[DampingEntry, ...]:
    return (
        *(_lining(table, band) for table in file.tables("linings")),
        *map(_stuffing, file.tables("stuffing")),
    )


class _Rays:
    """Tells how far the body hides the sky from its own faces. Cells count as flat."""

    def __init__(self, surface: Surface) -> None:
        mesh = surface.mesh
        vectors = area_vectors(mesh.points, mesh.cells)
        self._corners = mesh.points[mesh.cells[:, :3]]
        self._blockers = self._corners[~surface.has(Kind.FLUID, Kind.DRY)]
        self._areas = lengths(vectors)
        self._normals = unit(vectors) * surface.signs[:, None]
        self._has_two_sides = surface.has(Kind.THIN_FLUX)
        self._scatter = unit(np.random.default_rng(0).normal(size=(_RAYS, 3)))

    def _hidden_share(self, cell: int) -> float:
        """Of rays from the cell's centre, spread by Lambert's law. A free screen gives its darker side's."""
        blockers = self._blockers - self._corners[cell].mean(axis=0)
        rays = self._normals[cell] + self._scatter
        sides = (rays, -rays) if self._has_two_sides[cell] else (rays,)
        return max(np.isfinite(ray_distances(blockers, own)).mean() for own in sides)

    def enclosed(self, cells: np.ndarray, least: float) -> np.ndarray:
        """Among some points spread over `cells`, the cells of the enclosed ones. None, if they are few."""
        ends = np.cumsum(self._areas[cells])
        tried = cells[np.searchsorted(ends, (np.arange(_POINTS) + 0.5) / _POINTS * ends[-1])]
        distinct, counts = np.unique(tried, return_counts=True)
        is_enclosed = np.array([self._hidden_share(cell) >= least for cell in distinct])
        return distinct[is_enclosed & (counts @ is_enclosed >= _LEAST_SHARE * _POINTS)]


def enclosing_faces(surface: Surface, parts: list[Mounted]) -> np.ndarray:
    """A mask of the user's cells around the enclosed air into which a part works.

    The inside of a vented box is connected with the outside, so it is told by the little sky that it sees.
    The search spreads from wall to wall, each smooth wall as a whole. It thus passes over the narrow grooves
    on the outside of a cabinet, which have no room for boundary layers.
    """
    rays = _Rays(surface)
    dofs = surface.flux_space.dofs
    wall_of_dof, _ = connect(dofs.max() + 1, dofs[:, 1:].ravel(), dofs[:, 0].repeat(dofs.shape[1] - 1))
    wall_of_cell = wall_of_dof[dofs[:, 0]]
    is_own = surface.is_own & (surface.face >= 0) & ~surface.has(Kind.DRY)
    seeds = [rays.enclosed(np.flatnonzero(is_own & own.cells[surface.face]), _IN_BOX) for own in parts]
    reached = is_own & np.isin(wall_of_cell, wall_of_cell[np.concatenate(seeds)])
    untried = is_own & ~reached
    while (touching := untried & np.isin(surface.dofs, surface.dofs[reached]).any(axis=1)).any():
        for wall in np.unique(wall_of_cell[touching]):
            cells = np.flatnonzero(untried & (wall_of_cell == wall))
            untried[cells] = False
            reached[cells] = len(rays.enclosed(cells, _IN_HOLLOW)) > 0
    is_stuffed = np.array([*(medium is not None for medium in surface.media), False, False])[surface.front]
    faces = np.zeros(surface.given_count, bool)
    faces[surface.face[reached]] = True
    faces[surface.face[is_own & is_stuffed]] = False
    return faces

"""The whole boundary of a problem, and the spaces of the field and of its flux there.

Nothing here depends on the frequency or on boundary values, so it is kept for the next solve on the mesh.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ..._base.errors import BnmError
from ...mesh.checks.soundness import require_solvable
from ...mesh.geometry.measures import plane_tolerance
from ...mesh.geometry.topology import parts, rim_points
from ...mesh.mesh import Mesh, trusted_mesh
from ...mesh.mirror import mirror_axes, unfold
from ...operators.continuity import continuous_space, creased_space, touched
from ...operators.space import Space
from ...physics.conditions import Condition, Relation, medium_behind
from ...physics.problems import Problem, conditions_of


class Kind(IntEnum):
    """What is given on a cell."""

    FLUX = 0  # The flux, or its ratio to the field.
    VALUE = 1
    FLUID = 2  # Neither: there is another fluid behind it.
    THIN_FLUX = 3  # The flux on both sides of a screen, so the field jumps.
    THIN_VALUE = 4  # The field on both sides of a screen, so the flux jumps.
    BAFFLED = 5  # The flux of a flat source that lies in a symmetry plane.


CLOSED = (Kind.FLUX, Kind.VALUE, Kind.FLUID)


def _kind(condition: Condition) -> Kind:
    law = condition._law()
    if not isinstance(law, Relation):
        return Kind.FLUID
    if condition._is_thin:
        return Kind.THIN_VALUE if law.b == 0 else Kind.THIN_FLUX
    return Kind.VALUE if law.b == 0 else Kind.FLUX


def _gives_flux(condition: Condition) -> bool:
    """Whether the flux is known outright, whatever the field."""
    law = condition._law()
    return isinstance(law, Relation) and law.a == 0


@dataclass(frozen=True, eq=False)
class Surface:
    """`mesh` is the mirrored whole; its first `given` cells, and its first points, are the user's.

    `owner` is each cell's condition and `kinds` its `Kind`. `sign` turns mesh normals into the fluid, and the
    spaces carry it. Both spaces cover all cells; equations restrict them.
    """

    mesh: Mesh
    given: int
    point_source: np.ndarray
    owner: np.ndarray
    kinds: np.ndarray
    sign: float

    def has(self, *kinds: Kind) -> np.ndarray:
        """A mask of cells."""
        wanted = np.zeros(len(Kind), bool)
        wanted[list(kinds)] = True
        return wanted[self.kinds]

    @cached_property
    def values(self) -> Space:
        """Continuous functions, for the field."""
        return continuous_space(self.mesh, self.sign)

    @cached_property
    def fluxes(self) -> Space:
        """Functions that may jump at sharp edges and between conditions, for the flux."""
        return creased_space(self.values, self.owner)

    @cached_property
    def held(self) -> Space:
        """Continuous functions on just the closed cells whose value is given."""
        return continuous_space(self.mesh, self.sign, self.has(Kind.VALUE))

    @cached_property
    def rim(self) -> np.ndarray:
        """A mask of the points where a screen's jump in the field is zero."""
        mask = touched(self.values, self.has(Kind.THIN_VALUE, Kind.BAFFLED))
        if self.has(Kind.THIN_FLUX).any():
            mask[rim_points(self.mesh)] = True
        return mask

    @cached_property
    def _source_nodes(self) -> np.ndarray:
        cells = self.point_source[self.mesh.cells]
        originals = np.tile(cells[: self.given], (len(cells) // self.given, 1))
        return (cells[:, :, None] == originals[:, None]).argmax(axis=2)

    def mirrored(self, local: np.ndarray) -> np.ndarray:
        """Values at the nodes of the user's cells, on all cells."""
        if self.given == len(self.kinds):
            return local
        return np.take_along_axis(
            np.tile(local, (len(self.kinds) // self.given, 1)), self._source_nodes, axis=1
        )

    def originals(self, space: Space) -> np.ndarray:
        """For each unknown of `values` or `fluxes`, the one on the user's cells that it mirrors."""
        source = np.empty(space.size, np.int64)
        source[space.dofs] = self.mirrored(space.dofs[: self.given])
        return source


def _check_parts(mesh: Mesh, conditions: list[Condition], owner: np.ndarray, kinds: np.ndarray) -> None:
    """A screen or a fluid must take a whole connected part."""
    special = np.isin(kinds, (Kind.THIN_FLUX, Kind.THIN_VALUE, Kind.FLUID))
    if not special.any():
        return
    part = parts(mesh)
    for number in np.unique(part[special]):
        found = [conditions[i] for i in np.unique(owner[part == number])]
        if not (all(c._is_thin for c in found) or all(c == found[0] for c in found)):
            where = ", ".join(f"{x:.4g}" for x in mesh.points[mesh.cells[part == number][0, 0]])
            raise BnmError(
                f"The connected part at ({where}) has {' and '.join(type(c).__name__ for c in found)}; a "
                "Screen or a Fluid must cover all of its part, so give it to every patch there."
            )


def _build(problem: Problem, conditions: list[Condition], owner: np.ndarray, kinds: np.ndarray) -> Surface:
    mesh, axes = problem.mesh, mirror_axes(problem.symmetry, problem.mesh.dim)
    baffles = [axis for axis in axes if abs(mesh.points[:, axis]).max() <= plane_tolerance(mesh.points)]
    if baffles:
        if (kinds != Kind.FLUX).any() or not all(_gives_flux(conditions[i]) for i in np.unique(owner)):
            raise BnmError(
                f"The mesh lies in its symmetry plane {'xyz'[baffles[0]]}=0, which makes it a source in a "
                "rigid baffle; give it Velocity, Neumann or Rigid, or drop that plane."
            )
        kinds = np.full(len(kinds), Kind.BAFFLED)
    whole, point_source, cell_source = unfold(
        mesh, "".join("xyz"[axis] for axis in axes if axis not in baffles)
    )
    owner, kinds = owner[cell_source], kinds[cell_source]
    require_solvable(whole, ~np.isin(kinds, CLOSED))
    _check_parts(whole, conditions, owner, kinds)
    # A copy, since a surface that held the user's mesh would keep itself alive in the cache.
    whole = trusted_mesh(whole.points, whole.cells)
    # Screens alone enclose nothing, so the domain is all of space whatever the side.
    inside = problem.side == "interior" and np.isin(kinds, CLOSED).any()
    return Surface(whole, len(mesh.cells), point_source, owner, kinds, -1.0 if inside else 1.0)


_LAST: WeakKeyDictionary[Mesh, tuple[object, Surface]] = WeakKeyDictionary()


def surface_of(problem: Problem) -> Surface:
    """The surface of `problem`, or a refusal if its mesh cannot be solved."""
    conditions, owner = conditions_of(problem)
    kinds = np.array([_kind(condition) for condition in conditions])[owner]
    described = [(_kind(c), _gives_flux(c), medium_behind(c)) for c in conditions]
    key = problem.side, problem.symmetry, owner.tobytes(), described
    last = _LAST.get(problem.mesh)
    if last is None or last[0] != key:
        last = _LAST[problem.mesh] = key, _build(problem, conditions, owner, kinds)
    return last[1]

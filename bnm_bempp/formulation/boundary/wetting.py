"""A problem's mesh and conditions become its `Surface`: the sides of faces that some fluid touches.

Nothing here depends on the frequency or on boundary values, so it is kept for the next solve on the mesh.
"""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from ..._base.errors import BnmError
from ...mesh.geometry.matching import connect
from ...mesh.geometry.measures import plane_tolerance
from ...mesh.geometry.topology import is_pinched, sides_of
from ...mesh.mesh import Mesh, trusted_mesh
from ...mesh.mirror import mirror_axes, unfold
from ...mesh.patches import described
from ...mesh.soundness import require_one_reading, require_solvable
from ...operators.plane import Plane
from ...physics.conditions import Condition, Relation, makes_sound, medium_behind
from ...physics.problems import Helmholtz, Problem, conditions_of, plane_of
from .compartments import OUTSIDE, UNDERGROUND, Compartments, compartments_of
from .faces import NOWHERE, SURROUNDING, Faces, Role, faces_of
from .images import numbered, with_images, with_mouths
from .surface import Kind, Surface


def _kind(law: object) -> Kind:
    if not isinstance(law, Relation):
        return Kind.FLUID
    return Kind.VALUE if law.b == 0 else Kind.FLUX


def _traits(condition: Condition) -> tuple[int, ...]:
    """Its role, its kinds in front and behind, and if it gives the flux, is one sheet, and makes sound."""
    law = condition.law()
    role = Role.SCREEN if condition.is_thin else Role.WALL if isinstance(law, Relation) else Role.INTERFACE
    gives_flux = role is Role.WALL and isinstance(law, Relation) and law.a == 0
    kinds = _kind(law), _kind(condition.back_law())
    return role, *kinds, gives_flux, condition.is_sheet, makes_sound(condition)


def _whole_parts(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """Those of the masked `cells` that are joined to no others, however far round."""
    if cells.all() or not cells.any():
        return cells
    corners = mesh.cells[:, : mesh.dim]
    part = connect(len(mesh.points), corners[:, 1:].ravel(), corners[:, 0].repeat(mesh.dim - 1))[0][
        corners[:, 0]
    ]
    return ~np.isin(part, part[~cells])


def _branching(mesh: Mesh) -> np.ndarray:
    """A mask of the cells at an edge of three or more."""
    return sides_of(mesh).uses.reshape(len(mesh.cells), -1).max(axis=1) > 2


def _baffles(problem: Problem, gives_flux: np.ndarray) -> list[int]:
    """The planes of symmetry that hold all of the mesh."""
    mesh, axes = problem.mesh, mirror_axes(problem.symmetry, problem.mesh.dim)
    baffles = [axis for axis in axes if abs(mesh.points[:, axis]).max() <= plane_tolerance(mesh.points)]
    if baffles and not gives_flux.all():
        letter = "xyz"[baffles[0]]
        raise BnmError(
            f"The mesh lies in its symmetry plane {letter}=0, which makes it a source in a rigid baffle; "
            f'give it Velocity, Neumann or Rigid, or give half_space=HalfSpace("{letter}") for that plane.'
        )
    return baffles


def _wet_compartments(whole: Mesh, wet: np.ndarray, plane: Plane | None) -> Compartments:
    """Of the masked cells alone, in the numbering of all. The others count as buried."""
    found, kept, size = (
        compartments_of(whole.points, whole.cells[wet], plane),
        np.flatnonzero(wet),
        2 * whole.cells.shape[1],
    )
    of_side = np.full((len(wet), 2), UNDERGROUND)
    of_side[wet] = found.of_side
    joined, on_ground = (
        kept[slots // size] * size + slots % size for slots in (found.joined, found.on_ground)
    )
    return found._replace(of_side=of_side, joined=joined, on_ground=on_ground)


def _table(
    whole: Mesh, roles: np.ndarray, driven: np.ndarray, owner: np.ndarray, problem: Problem, exterior: bool
) -> tuple[Compartments, Faces]:
    """Faces that no fluid touches may hide the plane from those that one does, so they are left out."""
    media, plane = [medium_behind(condition) for condition in conditions_of(problem)[0]], plane_of(problem)
    compartments = compartments_of(whole.points, whole.cells, plane)
    faces = faces_of(whole, compartments, roles, media, owner, exterior, isinstance(problem, Helmholtz))
    if not (dry := (faces.regions == NOWHERE).all(axis=1)).any():
        return compartments, faces
    if (lost := _whole_parts(whole, dry) | (dry & driven)).any():
        raise BnmError(
            f"No fluid touches {described(whole, lost)}, since the fluid lies where the coordinate is above "
            f"the plane {plane}; move it there, or open the mouth of a recess in that plane."
        )
    compartments = _wet_compartments(whole, ~dry, plane)
    return compartments, faces_of(
        whole, compartments, roles, media, owner, exterior, isinstance(problem, Helmholtz)
    )


def _rooms(compartments: Compartments, thin: np.ndarray) -> np.ndarray:
    """A label for the compartment on each side of each cell, or -1 outside. A free screen parts none."""
    sides = compartments.of_side
    room = connect(len(compartments.buried), *sides[thin].T)[0]
    return np.where(room == OUTSIDE, -1, room)[sides]


def _build(problem: Problem, owner: np.ndarray, traits: np.ndarray) -> Surface:
    given, plane = len(owner), plane_of(problem)
    baffles = _baffles(problem, traits[owner, 3] > 0)
    axes = [axis for axis in mirror_axes(problem.symmetry, problem.mesh.dim) if axis not in baffles]
    part = (
        problem.mesh
        if plane is None
        else with_mouths(problem.mesh, traits[owner, 0] != Role.SCREEN, plane, axes)
    )
    whole, point_source, original = unfold(part, "".join("xyz"[axis] for axis in axes), oriented=False)
    owner = np.pad(owner, (0, len(part.cells) - given))[original]
    mouth = np.array([Role.MOUTH, Kind.FLUID, Kind.FLUID, False, False, False])
    roles, kinds, back_kinds, *masks = np.where(original[:, None] < given, traits[owner], mouth).T.copy()
    gives_flux, sheets, driven = (mask > 0 for mask in masks)
    if baffles:
        roles[:], sheets[:] = Role.SCREEN, True
    level = np.zeros(len(whole.points), bool) if plane is None else plane.heights(whole.points) == 0
    screens = roles == Role.SCREEN
    require_solvable(whole, screens, roles != Role.WALL, level)

    # Screens alone enclose nothing, so the domain is all of space whatever the side.
    sign = -1.0 if problem.side == "interior" and not screens.all() else 1.0
    compartments, faces = _table(whole, roles, driven, owner, problem, sign > 0)
    side, cells = faces.turned.astype(np.int64), np.arange(len(owner))
    front, behind = (
        faces.regions[cells, side],
        np.where(kinds == Kind.FLUID, faces.regions[cells, 1 - side], -1),
    )
    # Where only jumps or given fluxes count, one cell stands for two sides.
    if sheets.any():  # A jump in the field needs two sides at a junction, but one in the flux does not.
        is_free = compartments.of_side[:, 0] == compartments.of_side[:, 1]
        sheets &= (kinds == Kind.VALUE) | (is_free & ~_branching(whole))
        sheets = _whole_parts(whole, sheets & (faces.regions == SURROUNDING).all(axis=1))
    kinds[sheets] = (
        Kind.BAFFLED if baffles else np.where(kinds == Kind.VALUE, Kind.THIN_VALUE, Kind.THIN_FLUX)[sheets]
    )
    if plane is not None and plane.reflection > 0:
        kinds[_whole_parts(whole, gives_flux & level[whole.cells].all(axis=1) & (front == SURROUNDING))] = (
            Kind.BAFFLED
        )
    kinds[front == NOWHERE] = Kind.DRY

    backs = np.flatnonzero(screens & ~sheets)
    of, side = np.append(cells, backs), np.append(side, np.ones(len(backs), np.int64))
    back_of = np.full(len(cells), -1)
    back_of[backs] = np.arange(len(cells), len(of))
    is_back, front = np.arange(len(of)) >= len(cells), np.append(front, faces.regions[backs, 1])
    twin = np.where(faces.regions[of, 0] == faces.regions[of, 1], np.append(back_of, backs), -1)
    two_sided, nodes = back_of[of] >= 0, whole.cells.shape[1]
    slots = (2 * of + side)[:, None] * nodes + np.arange(nodes)
    wedges = whole.cells[of]
    has_wedges = len(backs) > 0 or is_pinched(whole)
    if has_wedges:
        through = (
            2 * np.flatnonzero((kinds == Kind.FLUID) | sheets)[:, None] * nodes + np.arange(nodes)
        ).ravel()
        links = np.hstack([compartments.joined, [through, through + nodes]])
        wedges = connect(2 * whole.cells.size, *links)[0][slots]
    surface = Surface(
        # A copy, since a surface that held the user's mesh would keep itself alive in the cache.
        mesh=trusted_mesh(whole.points, whole.cells[of]),
        given=given,
        sign=sign,
        owner=owner[of],
        kinds=np.append(kinds, back_kinds[backs]),
        signs=np.where(sheets[of], sign, 1.0 - 2 * side),
        outward=np.where(two_sided, 1.0 - 2 * side, sign),
        front=front,
        behind=np.where(is_back, -1, np.maximum(behind, -1)[of]),
        enclosure=np.where(front == SURROUNDING, _rooms(compartments, sheets)[of, side], -1),
        dofs=wedges,
        face=np.where(original < given, original, -1)[of],
        is_back=is_back,
        twin=twin,
        real=np.arange(len(of)),
        original=np.append(original, back_of[original[backs]]),
        point_source=point_source,
        media=faces.media,
    )
    if plane is not None:
        surface = with_images(surface, plane, faces.grounded, np.isin(slots, compartments.on_ground))
    return replace(surface, dofs=numbered(surface)) if has_wedges or plane is not None else surface


def _depends_on_front(condition: Condition) -> bool:
    """Whether it is a screen with a back of its own, or one that moves along its normals."""
    law = condition.law()
    moves = isinstance(law, Relation) and law.a == 0 and law.g != 0
    return condition.is_thin and (len(condition.sides()) > 1 or moves)


_LAST: WeakKeyDictionary[Mesh, tuple[object, Surface]] = WeakKeyDictionary()


def surface_of(problem: Problem) -> Surface:
    """The surface of `problem`, or a refusal if its mesh cannot be solved."""
    conditions, owner = conditions_of(problem)
    traits, plane = [_traits(condition) for condition in conditions], plane_of(problem)
    # Whether a face makes sound matters only behind a plane, and a scatterer may share a radiator's surface.
    counted = [own[: None if plane else -1] for own in traits]
    key = (
        type(problem),
        problem.side,
        problem.symmetry,
        plane,
        owner.tobytes(),
        counted,
        list(map(medium_behind, conditions)),
    )
    require_one_reading(
        problem.mesh,
        fills_inside=problem.side == "interior" or any(map(medium_behind, conditions)),
        screens=np.array([condition.is_thin for condition in conditions])[owner],
        has_sides=any(map(_depends_on_front, conditions)),
    )
    last = _LAST.get(problem.mesh)
    if last is None or last[0] != key:
        last = _LAST[problem.mesh] = key, _build(problem, owner, np.array(traits, np.int64))
    return last[1]

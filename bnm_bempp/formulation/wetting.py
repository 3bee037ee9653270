"""Build the `Surface` of a problem: the sides of faces that a fluid touches, and their mirror images.

Nothing here depends on the frequency or on boundary values, so the surface is kept for the next solve.
"""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._base.errors import BnmError, argument
from ..mesh.geometry.measures import plane_tolerance
from ..mesh.geometry.topology import connect, is_pinched, sides_of
from ..mesh.mesh import Mesh, recipe_of, trusted_mesh
from ..mesh.mirror import mirror_axes, unfold
from ..mesh.patches import described
from ..mesh.soundness import require_one_reading, require_solvable
from ..physics.conditions import Condition, Relation, is_permeable, makes_sound
from ..physics.media import Material
from ..physics.planes import Planes
from ..physics.problems import Helmholtz, Problem, conditions_of, planes_of
from .compartments import OUTSIDE, UNDERGROUND, Compartments, compartments_of
from .regions import NOWHERE, SURROUNDING, Regions, Role, regions_of
from .surface import Kind, Surface

_MOUTH_PATCH = "the mouth of the recess"  # With a patch of its own, a mouth is never taken for a stray shell.
_LAST: WeakKeyDictionary[Mesh, tuple[object, Surface]] = WeakKeyDictionary()

# All that the surface depends on of one condition.
_TRAITS = np.dtype(
    [
        ("role", np.int64),
        ("kind", np.int64),
        ("back_kind", np.int64),
        ("gives_flux", bool),  # It is a wall with a given flux, and no impedance.
        ("is_sheet", bool),
        ("is_driven", bool),
        ("is_permeable", bool),
    ]
)
_MOUTH_TRAITS = np.array((Role.MOUTH, Kind.FLUID, Kind.FLUID, False, False, False, False), _TRAITS)


class _Unfolded(NamedTuple):
    """The user's mesh with the mouths of its recesses, and with their images in the planes of symmetry."""

    mesh: Mesh
    original: np.ndarray
    original_point: np.ndarray
    condition_index: np.ndarray
    traits: np.ndarray  # For each cell.
    is_flat_source: bool  # Whether all of it lies in a plane of symmetry, which is then a rigid baffle.


def surface_of(problem: Problem) -> Surface:
    """The surface of `problem`, or a refusal if its mesh cannot be solved."""
    conditions, condition_index = conditions_of(problem)
    media = [condition.filling() for condition in conditions]
    planes = planes_of(problem)
    traits = np.array([_traits(condition) for condition in conditions], _TRAITS)
    if not planes:  # Only behind a plane does it matter, so a scatterer can share a radiator's surface.
        traits["is_driven"] = False
    require_one_reading(
        problem.mesh,
        fills_inside=problem.side == "interior" or any(media),
        screens=traits["role"][condition_index] == Role.SCREEN,
        has_sides=any(map(_depends_on_front, conditions)),
    )
    key = (
        type(problem),
        problem.side,
        problem.symmetry,
        planes,
        condition_index.tobytes(),
        traits.tobytes(),
        media,
    )
    last = _LAST.get(problem.mesh)
    if last is None or last[0] != key:
        last = _LAST[problem.mesh] = key, _build(problem, _unfolded(problem, condition_index, traits), media)
    return last[1]


def _traits(condition: Condition) -> tuple[int, ...]:
    law = condition.law()
    role = Role.INTERFACE if isinstance(law, Material) else Role.WALL
    if condition.is_thin:
        role = Role.SCREEN
    gives_flux = role is Role.WALL and isinstance(law, Relation) and law.a == 0
    return (
        role,
        _kind(law),
        _kind(condition.back_law()),
        gives_flux,
        condition.is_sheet,
        makes_sound(condition),
        is_permeable(condition),
    )


def _kind(law: Relation | Material) -> Kind:
    if isinstance(law, Material):
        return Kind.FLUID
    return Kind.VALUE if law.b == 0 else Kind.FLUX


def _depends_on_front(condition: Condition) -> bool:
    """Whether it is a screen with a back of its own, or one that moves along its normals."""
    law = condition.law()
    moves = isinstance(law, Relation) and law.a == 0 and law.g != 0
    return condition.is_thin and (len(condition.sides()) > 1 or moves)


def _unfolded(problem: Problem, condition_index: np.ndarray, traits: np.ndarray) -> _Unfolded:
    """Add the mouths and the images of symmetry. `traits` are those of the conditions."""
    mesh = problem.mesh
    axes = mirror_axes(problem.symmetry, mesh.dim)
    baffles = [axis for axis in axes if abs(mesh.points[:, axis]).max() <= plane_tolerance(mesh.points)]
    if baffles and not traits["gives_flux"][condition_index].all():
        letter = "xyz"[baffles[0]]
        half_space = argument("half_space", f'HalfSpace("{letter}")')
        raise BnmError(
            f"The mesh lies in its symmetry plane {letter}=0, which makes it a source in a rigid baffle; "
            f"give it {argument('Velocity')}, {argument('Neumann')} or {argument('Rigid')}, or give "
            f"{half_space} for that plane."
        )
    axes = [axis for axis in axes if axis not in baffles]
    if planes := planes_of(problem):
        mesh = _with_mouths(mesh, traits["role"][condition_index] != Role.SCREEN, planes, axes)
    whole, original_point, original = unfold(mesh, "".join("xyz"[axis] for axis in axes), oriented=False)
    is_mouth = original >= len(condition_index)
    condition_index = np.pad(condition_index, (0, len(mesh.cells) - len(condition_index)))[original]
    cell_traits = traits[condition_index]
    cell_traits[is_mouth] = _MOUTH_TRAITS
    if baffles:
        cell_traits["role"] = Role.SCREEN
        cell_traits["is_sheet"] = True
    return _Unfolded(whole, original, original_point, condition_index, cell_traits, bool(baffles))


def _with_mouths(mesh: Mesh, walls: np.ndarray, planes: Planes, axes: list[int]) -> Mesh:
    """`mesh`, with its points near the `planes` moved onto them, and with cells that span its recesses."""
    points = mesh.points.copy()
    for plane in planes:
        points[abs(plane.heights(points)) <= plane_tolerance(points), plane.axis] = plane.at
        heights = plane.heights(points)[mesh.cells]
        if (crossing := (heights.min(axis=1) < 0) & (heights.max(axis=1) > 0)).any():
            raise BnmError(
                f"The plane {plane} cuts through {described(mesh, crossing)}; move the part or the plane, or "
                "cut the part there, so that edges of its cells lie in the plane."
            )
    lowest = planes.heights(points)[mesh.cells].min(axis=1)
    if (cornered := (lowest < 0).any(axis=1) & ((lowest <= 0).sum(axis=1) > 1)).any():
        raise BnmError(
            f"A recess behind one plane must stay clear of the others, and {described(mesh, cornered)} does "
            "not; move the part into the space above all planes, or away from the edge where they meet."
        )
    cells = mesh.cells
    for plane in compress(planes, (lowest < 0).any(axis=0)):
        from ..mesh.apertures import apertures

        is_wall = np.pad(walls, (0, len(cells) - len(walls)))
        points, mouths = apertures(points, cells, is_wall, plane.axis, plane.at, axes)
        cells = np.vstack([cells, mouths])
    patches = dict(mesh.patches)
    if len(cells) > len(mesh.cells):
        patches[_MOUTH_PATCH] = np.arange(len(mesh.cells), len(cells))
    return trusted_mesh(points, cells, patches, recipe=recipe_of(mesh))


def _build(problem: Problem, whole: _Unfolded, media: list[Material | None]) -> Surface:
    mesh = whole.mesh
    planes = planes_of(problem)
    roles = whole.traits["role"]
    is_screen = roles == Role.SCREEN
    in_plane = planes.heights(mesh.points) == 0
    require_solvable(mesh, is_screen, roles != Role.WALL, in_plane.any(axis=1))

    # Screens alone have fluid on both sides, so the domain is all of space whatever the problem's side.
    sign = -1.0 if problem.side == "interior" and not is_screen.all() else 1.0
    compartments, regions = _filled_compartments(problem, whole, media, sign > 0)
    numbers = np.arange(len(mesh.cells))
    wet_side = regions.turned.astype(np.int64)
    front = regions.of_side[numbers, wet_side]
    is_sheet = _free_screens(whole, compartments, regions)

    kinds = whole.traits["kind"].copy()
    behind = np.where(kinds == Kind.FLUID, np.maximum(regions.of_side[numbers, 1 - wet_side], -1), -1)
    thin_kinds = np.where(kinds == Kind.VALUE, Kind.THIN_VALUE, Kind.THIN_FLUX)
    kinds[is_sheet] = Kind.BAFFLED if whole.is_flat_source else thin_kinds[is_sheet]
    if any(is_rigid := [plane.reflection > 0 for plane in planes]):
        is_flush = in_plane[:, is_rigid][mesh.cells].all(axis=1).any(axis=1) & (front == SURROUNDING)
        kinds[_whole_parts(mesh, whole.traits["gives_flux"] & is_flush)] = Kind.BAFFLED
    kinds[front == NOWHERE] = Kind.DRY

    # The back of every other screen is a further cell. `source` is the cell of `mesh` under each new one.
    two_sided = np.flatnonzero(is_screen & ~is_sheet)
    source = np.append(numbers, two_sided)
    side = np.append(wet_side, np.ones(len(two_sided), np.int64))
    is_back = np.arange(len(source)) >= len(numbers)
    back_of = np.full(len(numbers), -1)
    back_of[two_sided] = np.flatnonzero(is_back)
    front = regions.of_side[source, side]
    has_one_region = regions.of_side[source, 0] == regions.of_side[source, 1]

    # Where several wedges of fluid meet at a point, the field has a value in each.
    nodes = mesh.cells.shape[1]
    slots = (2 * source + side)[:, None] * nodes + np.arange(nodes)
    has_wedges = len(two_sided) > 0 or is_pinched(mesh)
    dofs = mesh.cells[source]
    if has_wedges:
        dofs = _wedges(compartments, (kinds == Kind.FLUID) | is_sheet, nodes)[slots]

    other_side = np.append(back_of, two_sided)
    given_count = len(problem.mesh.cells)
    surface = Surface(
        # A copy, since a surface that held the user's mesh would keep itself alive in the cache.
        mesh=trusted_mesh(mesh.points, mesh.cells[source]),
        given_count=given_count,
        sign=sign,
        condition_index=whole.condition_index[source],
        kinds=np.append(kinds, whole.traits["back_kind"][two_sided]),
        signs=np.where(is_sheet[source], sign, 1.0 - 2 * side),
        outward=np.where(back_of[source] >= 0, 1.0 - 2 * side, sign),
        front=front,
        behind=np.where(is_back, -1, behind[source]),
        enclosure=np.where(front == SURROUNDING, _enclosures(compartments, is_sheet)[source, side], -1),
        dofs=dofs,
        face=np.where(whole.original < given_count, whole.original, -1)[source],
        is_back=is_back,
        twin=np.where(has_one_region, other_side, -1),
        through=np.where(whole.traits["is_permeable"][source], other_side, -1),
        plane_original=np.arange(len(source)),
        reflections=np.zeros((len(source), len(planes)), bool),
        original=np.append(whole.original, back_of[whole.original[two_sided]]),
        original_point=whole.original_point,
        media=regions.media,
        planes=planes,
    )
    for number, on_ground in enumerate(compartments.on_ground):
        meets_plane = np.isin(slots, on_ground)[surface.plane_original]
        surface = _with_images(surface, number, regions.grounded[:, number], meets_plane)
    if has_wedges or planes:
        surface = replace(surface, dofs=_renumbered_wedges(surface))
    return surface


def _filled_compartments(
    problem: Problem, whole: _Unfolded, media: list[Material | None], is_exterior: bool
) -> tuple[Compartments, Regions]:
    mesh = whole.mesh
    planes = planes_of(problem)

    def filled(compartments: Compartments) -> tuple[Compartments, Regions]:
        roles = whole.traits["role"]
        is_sound = isinstance(problem, Helmholtz)
        regions = regions_of(mesh, compartments, roles, media, whole.condition_index, is_exterior, is_sound)
        return compartments, regions

    compartments, regions = filled(compartments_of(mesh.points, mesh.cells, planes))
    is_dry = (regions.of_side == NOWHERE).all(axis=1)
    if not is_dry.any():
        return compartments, regions
    if (lost := _whole_parts(mesh, is_dry) | (is_dry & whole.traits["is_driven"])).any():
        raise BnmError(
            f"No fluid touches {described(mesh, lost)}, since the fluid lies where the coordinate is above "
            f"the plane {planes}; move it there, or open the mouth of a recess in that plane."
        )
    # Dry faces may hide the plane from wet ones, so the compartments are found again without them.
    return filled(_compartments_of_some(mesh, ~is_dry, planes))


def _compartments_of_some(mesh: Mesh, chosen: np.ndarray, planes: Planes) -> Compartments:
    """Those of the masked cells alone, in the numbering of all cells. The others count as underground."""
    found = compartments_of(mesh.points, mesh.cells[chosen], planes)
    of_side = np.full((len(chosen), 2), UNDERGROUND)
    of_side[chosen] = found.of_side
    slots = np.arange(2 * mesh.cells.size).reshape(len(chosen), -1)[chosen].ravel()
    on_ground = [slots[own] for own in found.on_ground]
    return found._replace(of_side=of_side, joined=slots[found.joined], on_ground=on_ground)


def _free_screens(whole: _Unfolded, compartments: Compartments, regions: Regions) -> np.ndarray:
    """A mask of the screens for which one cell, with a jump as its unknown, can stand for both sides."""
    is_sheet = whole.traits["is_sheet"]
    if not is_sheet.any():
        return is_sheet
    # A jump in the field is not enough at a junction, or around a closed space. One in the flux is.
    at_junction = sides_of(whole.mesh).uses.reshape(len(is_sheet), -1).max(axis=1) > 2
    encloses = compartments.of_side[:, 0] != compartments.of_side[:, 1]
    suffices = (whole.traits["kind"] == Kind.VALUE) | ~(at_junction | encloses)
    return _whole_parts(whole.mesh, is_sheet & suffices & (regions.of_side == SURROUNDING).all(axis=1))


def _whole_parts(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """A mask of the connected parts of `mesh` that consist of the masked `cells` alone."""
    if cells.all() or not cells.any():
        return cells
    corners = mesh.cells[:, : mesh.dim]
    part_of_point = connect(len(mesh.points), corners[:, 1:].ravel(), corners[:, 0].repeat(mesh.dim - 1))[0]
    part = part_of_point[corners[:, 0]]
    return ~np.isin(part, part[~cells])


def _enclosures(compartments: Compartments, is_sheet: np.ndarray) -> np.ndarray:
    """A label of the closed room on each side of each cell, or -1 outside. Free screens divide no rooms."""
    room = connect(len(compartments.buried), *compartments.of_side[is_sheet].T)[0]
    return np.where(room == OUTSIDE, -1, room)[compartments.of_side]


def _wedges(compartments: Compartments, is_single: np.ndarray, nodes: int) -> np.ndarray:
    """A label of the wedge of fluid at each slot. The two sides of the masked cells share theirs."""
    fronts = (2 * np.flatnonzero(is_single)[:, None] * nodes + np.arange(nodes)).ravel()
    links = np.hstack([compartments.joined, [fronts, fronts + nodes]])
    return connect(2 * len(is_single) * nodes, *links)[0]


def _with_images(surface: Surface, number: int, grounded: np.ndarray, on_ground: np.ndarray) -> Surface:
    """Mirror the boundary of the surrounding fluid, and of each `grounded` region, in the plane `number`.

    The `dofs` of `surface` label wedges of fluid. `on_ground` marks the nodes where a cell meets the plane.
    """
    plane = surface.planes[number]
    points = surface.mesh.points
    cells = surface.mesh.cells
    in_plane = plane.heights(points) == 0
    has_image = np.append(grounded, [False, True])  # `NOWHERE` and `SURROUNDING` index the last two.
    front_has_image = has_image[surface.front]
    back_has_image = has_image[surface.behind] & (surface.behind >= 0)
    is_own_image = surface.has(Kind.BAFFLED) & in_plane[cells].all(axis=1)
    copied = np.flatnonzero((front_has_image | back_has_image) & ~is_own_image)
    cell_image = np.full(len(cells) + 1, -1)  # The last entry is the image of the cell -1, which is none.
    cell_image[copied] = len(cells) + np.arange(len(copied))

    copied_points = np.setdiff1d(cells[copied], np.flatnonzero(in_plane))
    point_image = np.arange(len(points))
    point_image[copied_points] = len(points) + np.arange(len(copied_points))

    # A wedge that touches the plane is its own image, except over a flush patch in a soft plane.
    wedges = surface.dofs
    is_flush = in_plane[cells].all(axis=1) & front_has_image
    is_shared = np.zeros(wedges.max() + 1, bool)
    is_shared[wedges[in_plane[cells]]] = True
    if plane.reflection < 0:
        is_shared[wedges[is_flush]] = False
        is_shared[wedges[on_ground]] = True
    wedge_image = np.where(is_shared[wedges], wedges, wedges + len(is_shared))

    # A flush cell and its image lie back to back, as the two sides of a screen do.
    twin = np.where(is_flush, cell_image[:-1], surface.twin)
    image_twin = np.where(is_flush[copied], copied, cell_image[surface.twin[copied]])

    source = np.append(np.arange(len(cells)), copied)
    inherited = ["condition_index", "kinds", "outward", "enclosure", "face", "is_back", "through"]
    inherited += ["original", "plane_original"]
    reflections = surface.reflections[source]
    reflections[len(cells) :, number] = True
    all_points = np.vstack([points, plane.mirrored(points[copied_points])])
    return replace(
        surface,
        **{name: getattr(surface, name)[source] for name in inherited},
        mesh=trusted_mesh(all_points, np.vstack([cells, point_image[cells[copied]]])),
        signs=np.append(surface.signs, -surface.signs[copied]),
        front=np.append(surface.front, np.where(front_has_image, surface.front, NOWHERE)[copied]),
        behind=np.append(surface.behind, np.where(back_has_image, surface.behind, -1)[copied]),
        dofs=np.vstack([wedges, wedge_image[copied]]),
        twin=np.append(twin, image_twin),
        reflections=reflections,
        original_point=np.append(surface.original_point, surface.original_point[copied_points]),
    )


def _renumbered_wedges(surface: Surface) -> np.ndarray:
    """Turn the labels in `surface.dofs` into unknowns. The first wedge at a point gets the point's number.

    The fronts of the user's screens come first, so the field that is reported at a junction is theirs.
    """
    cells = surface.mesh.cells
    wedges = surface.dofs
    is_dry = surface.has(Kind.DRY)
    on_screen = np.isin(cells, cells[surface.is_back]).all(axis=1)
    order = np.lexsort((~on_screen, surface.is_back, surface.is_image))
    order = order[~is_dry[order]]
    points, first = np.unique(cells[order], return_index=True)
    number = np.full(wedges.max() + 1, -1)
    number[wedges[order].ravel()[first]] = points
    further = np.setdiff1d(wedges[~is_dry], np.flatnonzero(number >= 0))
    number[further] = len(surface.mesh.points) + np.arange(len(further))
    return np.where(is_dry[:, None], cells, number[wedges])

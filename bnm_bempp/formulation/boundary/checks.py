"""What must hold before a problem is solved, beyond a sound mesh."""

import numpy as np

from ..._base.errors import BnmError, argument
from ...mesh.checks.resolution import HOPELESS, RESOLVED, cell_sizes, covering
from ...mesh.geometry import lagrange
from ...mesh.geometry.measures import plane_tolerance
from ...mesh.geometry.topology import parts
from ...mesh.mending.orient import turned
from ...mesh.mesh import Mesh
from ...mesh.mirror import mirror_axes
from ...physics.conditions import makes_sound
from ...physics.problems import Helmholtz, Problem, conditions_of, frequency_of, wavenumber_of
from ...physics.sources import incident_field
from .incident import Cases
from .regions import medium_of
from .surface import CLOSED, Surface
from .wetting import surface_of

HIGHEST_PANEL_ORDER = 8  # Equally spaced nodes of a higher order magnify errors (Runge's phenomenon).
_PROBES = 16  # Points at which a field is compared with its mirror image.
_SAME_FIELD = 1e-8  # A relative difference that rounding in the sources' coordinates may cause.
_FINE_SHARE = 0.1  # A graded mesh has at least this share of its cells where it is loud.
_COARSEST_GRADING = (
    0.4  # Elements a wavelength on half the area. Fewer are slow to integrate, and only noise.
)
_LIKELY_MILLIMETRES = 5.0  # A hopelessly coarse body of this many metres was probably read in the wrong unit.


def elements_per_wavelength(problem: Helmholtz) -> np.ndarray:
    """For each cell, in the medium on either side of it that has the shorter waves."""
    surface = surface_of(problem)
    speeds = np.array(
        [
            *(medium_of(problem, surface, i).sound_speed for i in range(len(surface.media))),
            np.inf,
            problem.sound_speed,
        ]
    )
    slowest, sides = np.full(len(problem.mesh.cells), np.inf), np.flatnonzero(surface.face >= 0)
    behind = np.where(surface.behind >= 0, speeds[surface.behind], np.inf)
    np.minimum.at(slowest, surface.face[sides], np.minimum(speeds[surface.front], behind)[sides])
    slowest[np.isinf(slowest)] = speeds[np.isfinite(speeds)].max()  # Where no fluid touches.
    return slowest / (frequency_of(problem) or 0.0) / cell_sizes(problem.mesh)[0]


def unit_hint(mesh: Mesh) -> str:
    """The start of a cure for a mesh that is far too coarse, if it is so large that its unit may be wrong."""
    size = np.ptp(mesh.points, axis=0).max()
    if size < _LIKELY_MILLIMETRES:
        return ""
    unit = argument("unit", '"mm"')
    return f"it is {size:.4g} m across, so if its file is in millimetres, give {unit}; if not, "


def check_resolution(problem: Problem) -> None:
    """Refuse a mesh that can carry the wave nowhere. One that can in part is judged after the solve."""
    if not isinstance(problem, Helmholtz):
        return
    counts, frequency = elements_per_wavelength(problem), frequency_of(problem) or 0.0
    if counts.min() >= HOPELESS:
        return
    sizes, areas = cell_sizes(problem.mesh)
    typical, count = (-covering(-counts, areas, share) for share in (0.5, 0.9))
    hint = unit_hint(problem.mesh) if typical < 1 else ""
    if (counts >= HOPELESS).mean() >= _FINE_SHARE and typical >= _COARSEST_GRADING and not hint:
        return
    size = covering(sizes, areas, 0.9)
    raise BnmError(
        f"At {frequency:g} Hz the mesh has {count:.3g} elements a wavelength (wavelength "
        f"{count * size:.3g} m, {'elements' if problem.mesh.order == 1 else 'node spacing'} {size:.3g} m), "
        f"and no answer is possible under {HOPELESS:g}; {hint}refine it to {count * size / RESOLVED:.3g} m, "
        f"or stay below {frequency * count / RESOLVED:.4g} Hz."
    )


def check_recess(problem: Problem, surface: Surface) -> None:
    """A recess behind a baffle looks like half a body, and a symmetry plane makes it one.

    Three things speak for a recess: it lies behind the plane, its given normals point into it, and it is
    driven only at its far end. A mesh with two of them has both readings, and is refused.
    """
    mesh, given = problem.mesh, surface.given
    if surface.sign < 0 or not problem.symmetry:
        return
    drives = [makes_sound(condition) for condition in conditions_of(problem)[0]]
    part, space = parts(mesh), surface.values
    driven, closed = np.array(drives)[surface.owner[:given]], surface.has(*CLOSED)[:given]
    closed &= surface.twin[:given] < 0
    inward = turned(given, mesh.dim) in mesh.repairs
    areas = space.node_weights[:given].sum(axis=1)
    normals = space.frames(lagrange.nodes(mesh.dim - 1, 0))[1][:given, 0]
    for axis in mirror_axes(problem.symmetry, mesh.dim) if surface.plane is None else []:
        heights = mesh.points[mesh.cells, axis]
        touching, side = (abs(heights) <= plane_tolerance(mesh.points)).any(axis=1), np.sign(heights.sum())
        for number in np.unique(part[touching & closed]):
            throat = (part == number) & driven
            facing_away = side * areas[throat] @ normals[throat, axis] > 0.5 * areas[throat].sum()
            signs = sum(map(bool, (side < 0, inward, facing_away and not touching[throat].any())))
            if signs < 2:
                continue
            letter = "xyz"[axis]
            half_space = argument("half_space", f'HalfSpace("{letter}")')
            raise BnmError(
                f"The mesh may be half a body, or a recess behind a baffle in {letter}=0, such as a horn, "
                f"which {argument('symmetry')} would mirror into a closed body. For a recess, give "
                f"{half_space} in place of that plane, with the recess at {letter} < 0. For half a body, give "
                f"the half at {letter} > 0, with normals that point out of it."
            )


def check_order(problem: Problem) -> None:
    """Equally spaced nodes of a higher order magnify errors beyond what the estimate sees."""
    if problem.mesh.order > HIGHEST_PANEL_ORDER:
        raise BnmError(
            f"The mesh's segments are of order {problem.mesh.order}; use more of them, of order "
            f"{HIGHEST_PANEL_ORDER} or less."
        )


def shares_symmetry(problem: Problem, cases: Cases) -> bool:
    """Whether each case's sources are their own mirror images in every plane of the problem."""
    mesh, k = problem.mesh, wavenumber_of(problem)
    if not (axes := mirror_axes(problem.symmetry, mesh.dim)):
        return True
    # Fields are compared off the boundary too, since all of it may lie in a plane.
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    offsets = np.random.default_rng(0).uniform(-1, 1, (_PROBES, mesh.dim))
    probes = (low + high) / 2 + offsets * (high - low).max()
    for case in cases:
        here = incident_field(case, probes, k)
        for axis in axes:
            there = incident_field([source.image(axis) for source in case], probes, k)
            if abs(here - there).max() > _SAME_FIELD * abs(here).max():
                return False
    return True

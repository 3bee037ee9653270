"""What must hold before a problem is solved, beyond a sound mesh."""

import numpy as np

from .._base.errors import BnmError, argument
from ..mesh.draft import turned
from ..mesh.geometry import lagrange
from ..mesh.geometry.measures import plane_tolerance
from ..mesh.geometry.topology import parts
from ..mesh.mesh import Mesh
from ..mesh.mirror import mirror_axes
from ..mesh.sizes import HOPELESS, RESOLVED, cell_sizes, covering
from ..physics.conditions import makes_sound
from ..physics.problems import Helmholtz, Problem, conditions_of, frequency_of, medium_at, wavenumber_of
from ..physics.sources import incident_field
from .boundary_data import Cases
from .inclusions import medium_of
from .surface import CLOSED, Surface
from .wetting import surface_of

HIGHEST_PANEL_ORDER = 8  # Equally spaced nodes of a higher order magnify errors (Runge's phenomenon).
_PROBES = 16  # The number of points at which a field is compared with its mirror image.
_SAME_FIELD = 1e-8  # A relative difference that rounding in the sources' coordinates may cause.
_FINE_SHARE = 0.1  # A graded mesh resolves the wave on at least this share of its cells.
# It also has this many elements a wavelength on half its area. Fewer are slow to integrate, and only noise.
_COARSEST_GRADING = 0.4
_LIKELY_MILLIMETRES = 5.0  # A hopelessly coarse body of this many metres was probably read in the wrong unit.


def elements_per_wavelength(problem: Helmholtz) -> np.ndarray:
    """For each of the user's cells, in whichever medium beside it has the shorter waves."""
    surface = surface_of(problem)
    inner_speeds = [medium_of(problem, surface, region).sound_speed for region in range(len(surface.media))]
    speeds = np.array([*inner_speeds, np.inf, medium_at(problem).sound_speed])  # `NOWHERE` and `SURROUNDING`.
    behind = np.where(surface.behind >= 0, speeds[surface.behind], np.inf)
    sides = np.flatnonzero(surface.face >= 0)
    slowest = np.full(len(problem.mesh.cells), np.inf)
    np.minimum.at(slowest, surface.face[sides], np.minimum(speeds[surface.front], behind)[sides])
    slowest[np.isinf(slowest)] = speeds[np.isfinite(speeds)].max()  # No fluid touches these cells.
    return slowest / (frequency_of(problem) or 0.0) / cell_sizes(problem.mesh)[0]


def unit_hint(mesh: Mesh) -> str:
    """The start of a cure for a mesh that is far too coarse, if it is so large that its unit may be wrong."""
    size = np.ptp(mesh.points, axis=0).max()
    if size < _LIKELY_MILLIMETRES:
        return ""
    unit = argument("unit", '"mm"')
    return f"it is {size:.4g} m across, so if its file is in millimetres, give {unit}; if not, "


def check_resolution(problem: Problem) -> None:
    """Refuse a mesh that can carry the wave nowhere. A graded one is judged after the solve."""
    if not isinstance(problem, Helmholtz):
        return
    counts = elements_per_wavelength(problem)
    if counts.min() >= HOPELESS:
        return
    sizes, areas = cell_sizes(problem.mesh)
    median = -covering(-counts, areas, 0.5)
    hint = unit_hint(problem.mesh) if median < 1 else ""
    if (counts >= HOPELESS).mean() >= _FINE_SHARE and median >= _COARSEST_GRADING and not hint:
        return
    frequency = frequency_of(problem) or 0.0
    count = -covering(-counts, areas, 0.9)
    size = covering(sizes, areas, 0.9)
    raise BnmError(
        f"At {frequency:g} Hz the mesh has {count:.3g} elements a wavelength (wavelength "
        f"{count * size:.3g} m, {'elements' if problem.mesh.order == 1 else 'node spacing'} {size:.3g} m), "
        f"and no answer is possible under {HOPELESS:g}; {hint}refine it to {count * size / RESOLVED:.3g} m, "
        f"or stay below {frequency * count / RESOLVED:.4g} Hz."
    )


def check_recess(problem: Problem, surface: Surface) -> None:
    """Refuse half a body that may be meant as a recess behind a baffle.

    Three things speak for a recess: it lies behind the plane, its given normals point into it, and it is
    driven only at its far end. A mesh with two of them has both readings.
    """
    mesh = problem.mesh
    if surface.sign < 0 or not problem.symmetry or surface.planes:
        return
    given = slice(surface.given_count)
    conditions, condition_index = conditions_of(problem)
    is_driven = np.array([makes_sound(condition) for condition in conditions])[condition_index]
    is_solid = (surface.has(*CLOSED) & (surface.twin < 0))[given]
    faced_inward = turned(surface.given_count, mesh.dim) in mesh.repairs
    part = parts(mesh)
    areas = surface.field_space.node_weights[given].sum(axis=1)
    normals = surface.field_space.frames(lagrange.nodes(mesh.dim - 1, 0))[1][given, 0]
    for axis in mirror_axes(problem.symmetry, mesh.dim):
        heights = mesh.points[mesh.cells, axis]
        touches_plane = (abs(heights) <= plane_tolerance(mesh.points)).any(axis=1)
        side = np.sign(heights.sum())
        for number in np.unique(part[touches_plane & is_solid]):
            driver = (part == number) & is_driven
            faces_away = side * areas[driver] @ normals[driver, axis] > 0.5 * areas[driver].sum()
            has_throat = faces_away and not touches_plane[driver].any()
            if np.count_nonzero([side < 0, faced_inward, has_throat]) < 2:
                continue
            letter = "xyz"[axis]
            half_space = argument("half_space", f'HalfSpace("{letter}")')
            raise BnmError(
                f"The mesh may be half a body, or a recess behind a baffle in {letter}=0, such as a horn, "
                f"which {argument('symmetry')} would mirror into a closed body. For a recess, give "
                f"{half_space} in place of that plane, with the recess at {letter} < 0. For half a body, "
                f"give the half at {letter} > 0, with normals that point out of it."
            )


def check_order(problem: Problem) -> None:
    if problem.mesh.order > HIGHEST_PANEL_ORDER:
        raise BnmError(
            f"The mesh's segments are of order {problem.mesh.order}; use more of them, of order "
            f"{HIGHEST_PANEL_ORDER} or less."
        )


def shares_symmetry(problem: Problem, cases: Cases) -> bool:
    """Whether each case's sources are their own mirror images in every plane of symmetry."""
    mesh = problem.mesh
    if not (axes := mirror_axes(problem.symmetry, mesh.dim)):
        return True
    # The fields are compared off the boundary, since all of that may lie in a plane.
    low = mesh.points.min(axis=0)
    high = mesh.points.max(axis=0)
    offsets = np.random.default_rng(0).uniform(-1, 1, (_PROBES, mesh.dim))
    probes = (low + high) / 2 + offsets * (high - low).max()
    k = wavenumber_of(problem)
    for sources in cases:
        field = incident_field(sources, probes, k)
        for axis in axes:
            mirrored = incident_field([source.image(axis) for source in sources], probes, k)
            if abs(field - mirrored).max() > _SAME_FIELD * abs(field).max():
                return False
    return True

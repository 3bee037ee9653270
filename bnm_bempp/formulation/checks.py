"""What must hold before a problem is solved, beyond a sound mesh."""

import numpy as np

from .._base.errors import BnmError, warn
from ..mesh.checks.resolution import HOPELESS, RESOLVED, element_size
from ..mesh.mirror import mirror_axes
from ..operators.continuity import continuous_space
from ..physics.conditions import medium_behind
from ..physics.problems import Helmholtz, Problem, conditions_of, frequency_of, wavenumber_of
from ..physics.sources import incident_field, singular_points
from .incident import Cases
from .regions import enclosing_parts
from .representation import solid_angle_share
from .surface import CLOSED, Kind, Surface

HIGHEST_PANEL_ORDER = 8  # Equally spaced nodes of a higher order magnify errors (Runge's phenomenon).
_PROBES = 16  # Points at which a field is compared with its mirror image.
_SAME_FIELD = 1e-8  # A relative difference that rounding in the sources' coordinates may cause.
_LIKELY_MILLIMETRES = 5.0  # A hopelessly coarse body of this many metres was probably read in the wrong unit.


def elements_per_wavelength(problem: Helmholtz, share: float = 0.9) -> tuple[float, float]:
    """How many there are at least, on this `share` of the area; and the wavelength that decides it."""
    conditions, owner = conditions_of(problem)
    media: list[tuple[float, np.ndarray | None]] = [(problem.sound_speed, None)]
    for number in np.unique(owner):
        if (medium := medium_behind(conditions[number])) is not None:
            media.append((medium.sound_speed, owner == number))
    wavelengths = ((speed / (frequency_of(problem) or 0), cells) for speed, cells in media)
    return min(
        (wavelength / element_size(problem.mesh, share, cells), wavelength)
        for wavelength, cells in wavelengths
    )


def check_resolution(problem: Problem) -> None:
    """Refuse a mesh that cannot carry the wave, and warn of one that barely can."""
    if not isinstance(problem, Helmholtz):
        return
    count, wavelength = elements_per_wavelength(problem)
    if count >= RESOLVED:
        return
    typical, frequency = elements_per_wavelength(problem, 0.5)[0], frequency_of(problem) or 0.0
    said = (
        f"At {frequency:g} Hz the mesh has {count:.3g} elements a wavelength (wavelength {wavelength:.3g} m, "
        f"{'elements' if problem.mesh.order == 1 else 'node spacing'} {wavelength / count:.3g} m)"
    )
    cure = f"refine it to {wavelength / RESOLVED:.3g} m, or stay below {frequency * count / RESOLVED:.4g} Hz"
    if typical >= HOPELESS:
        warn(f"{said}, fewer than {RESOLVED:g}, so its own error may be large; {cure}.")
        return
    size = np.ptp(problem.mesh.points, axis=0).max()
    if size >= _LIKELY_MILLIMETRES and typical < 1:
        unit = 'if its file is in millimetres, give unit="mm" (--unit mm)'
        cure = f"it is {size:.4g} m across, so {unit}; if not, {cure}"
    raise BnmError(f"{said}, and no answer is possible under {HOPELESS:g}; {cure}.")


def check_order(problem: Problem) -> None:
    """Equally spaced nodes of a higher order magnify errors beyond what the estimate sees."""
    if problem.mesh.order > HIGHEST_PANEL_ORDER:
        raise BnmError(
            f"The mesh's segments are of order {problem.mesh.order}; use more of them, of order "
            f"{HIGHEST_PANEL_ORDER} or less."
        )


def check_sources(surface: Surface, cases: Cases) -> None:
    """A point source must be in the fluid."""
    positions = singular_points([source for case in cases for source in case], surface.mesh.dim)
    if not len(positions) or not (closed := surface.has(*CLOSED)).any():
        return
    space = surface.values if closed.all() else continuous_space(surface.mesh, surface.sign, closed)
    share = solid_angle_share(space, surface.sign > 0, positions)
    if (share != 1).any():
        bad = (share != 1).argmax()
        place = (
            "on the boundary"
            if share[bad] > 0
            else "inside the body"
            if surface.sign > 0
            else "outside the enclosure"
        )
        raise BnmError(
            f"The point source at ({', '.join(f'{x:.4g}' for x in positions[bad])}) m is {place}; move it "
            "into the fluid, and check that its position is in metres."
        )


def check_inclusions(surface: Surface) -> None:
    """A fluid must fill a part from the inside, with nothing in it."""
    if surface.has(Kind.FLUID).any():
        part, around, encloses = enclosing_parts(surface)
        filled = np.unique(part[surface.has(Kind.FLUID)])
        if encloses[filled].any() or np.isin(around, filled).any():
            raise BnmError(
                "A Fluid part encloses the domain or another part, which is not supported; give Fluid only "
                "to bodies with nothing inside them, or build the system in bempp-cl and use lstsq."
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
            there = incident_field([source._image(axis) for source in case], probes, k)
            if abs(here - there).max() > _SAME_FIELD * abs(here).max():
                return False
    return True

"""A problem's equations as a linear system for the neurons: fields, right-hand sides, errors and memory."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..formulation.equations import Equations
from ..formulation.inclusions import Inclusion, flux_length
from ..formulation.surface import CLOSED, Kind
from ..neurons import constants
from ..neurons.system import Field, RightHandSide, System, field_of, is_graded
from ..operators.algebra import Operator


class WarmStart(NamedTuple):
    """What earlier solves, such as those of a band's other frequencies, tell a new one."""

    start: np.ndarray | None  # (unknowns, cases): a guess at the densities of `Equations.unknown_densities`.
    probe: np.ndarray | None = None  # One more right-hand side, as values at the unknowns.
    resonant: bool = False  # Whether there are sharp resonances, which magnify the operator's error.
    accuracy: float = 1.0  # The operator's, if it is known to need one so fine.


def system_of(equations: Equations, operator: Operator, accuracy: float) -> System:
    """The system whose `operator` was assembled from `equations` to `accuracy`."""
    wavenumber = max([abs(equations.k), *(abs(body.k) for body in equations.inclusions)])
    is_screened = equations.has_closed_air and (equations.surface.twin >= 0).any()
    return System(
        operator=operator,
        fields=_fields(equations),
        bandwidth=wavenumber,
        accuracy=_unmagnified_error(equations, operator, accuracy),
        trapped_waves=_trapped_waves(equations, wavenumber),
        slow_modes=constants.SCREENED_AIR_NEURONS if is_screened else 0,
        diagonal=operator.diagonal(),
        magnified_share=magnified_share(equations),
    )


def magnified_share(equations: Equations) -> float:
    """The part of the operator's error that a resonance magnifies."""
    return constants.CLOSED_AIR_SHARE if equations.has_closed_air else 1.0


def _flux_length(equations: Equations) -> float:
    """The length that turns a flux into the unit of the field."""
    return flux_length(equations.k, equations.surface.part_extent)


def _fields(equations: Equations) -> list[Field]:
    """The unknown field, the unknown flux, and the constant of a potential in the plane, where they exist."""
    unknowns = equations.unknowns
    fields = []
    for block, length in ((unknowns.field, 1.0), (unknowns.flux, _flux_length(equations))):
        if block is not None and block.chosen.any():
            weights = length**2 * (block.space.weights @ abs(block.spread))
            space = block.space.restrict(block.chosen)
            fields.append(field_of(space, weights[weights > 0], derivative=block is unknowns.flux))
    if unknowns.has_constant:
        space = equations.surface.field_space
        fields.append(Field(space.points[:1], space.weights.sum(keepdims=True), sparse.csr_array((1, 1))))
    return fields


def _trapped_waves(equations: Equations, k: float) -> float:
    """Weyl's count of the waves that fit on the boundary, if it encloses the sound or is hollow; else 0."""
    space = equations.surface.field_space
    area = space.weights.sum()
    centre = space.weights @ space.positions / area
    faces_centre = ((space.positions - centre) * space.normals).sum(axis=1) < 0
    if not equations.inclusions and space.weights[faces_centre].sum() < constants.HOLLOW_SHARE * area:
        return 0.0
    count = area * (k**2 / (4 * np.pi) if space.dim == 3 else k / np.pi)
    # Symmetry leaves a share of the waves. A fluid's field and flux carry the same ones.
    share = equations.unknowns.size / space.size / (2 if equations.inclusions else 1)
    return float(count * share)


def planned_columns(equations: Equations, columns: int) -> int:
    """The right-hand sides of an open body that would take as many products as so many `columns` here."""
    is_slow = equations.inclusions or equations.surface.sign < 0
    return columns * (constants.TRAPPED_STEPS if is_slow else 1)


def right_hand_side(equations: Equations, columns: np.ndarray) -> RightHandSide:
    """The assembled right-hand sides `columns`, with the offset and the floor that define relative errors."""
    offset = None  # The incident field, where the unknown is the scattered one.
    floor = 0.0  # The norm of the given data.
    for block, density, length in (
        (equations.unknowns.field, equations.field, 1.0),
        (equations.unknowns.flux, equations.flux, _flux_length(equations)),
    ):
        if density is None:
            continue
        floor += length * np.sqrt(density.space.weights @ abs(density.known) ** 2).min()
        if block is not None and density.incident is not None:
            own = block.spread.T @ (density.known_total * block.chosen[:, None])
            offset = own if offset is None else offset + own
    if equations.data.value.any():
        floor = max(
            floor, np.sqrt(equations.surface.field_space.weights.sum()) * abs(equations.data.value).mean()
        )
    return RightHandSide(columns, offset, float(floor))


def warm_started(
    right: RightHandSide, equations: Equations, system: System, warm_start: WarmStart
) -> RightHandSide:
    """`right` with the initial guess of `warm_start`, and with its probe appended as a right-hand side."""
    if warm_start.start is not None:
        scales, known = equations.unknown_densities
        right = replace(right, start=(warm_start.start - known) / scales[:, None])
    if warm_start.probe is None:
        return right

    def padded(columns: np.ndarray | None) -> np.ndarray | None:
        return None if columns is None else np.pad(columns, ((0, 0), (0, 1)))

    weighted = warm_start.probe[:, None] * system.sqrt_weights
    weighted = weighted * (np.linalg.norm(right.columns / system.sqrt_weights) / np.linalg.norm(weighted))
    return RightHandSide(
        columns=np.hstack([right.columns, weighted * system.sqrt_weights]),
        offset=padded(right.offset),
        floor=right.floor,
        start=padded(right.start),
        slack=np.append(np.broadcast_to(right.slack, right.columns.shape[1]), constants.PROBE_SLACK),
    )


def expected_amplification(equations: Equations) -> float:
    """How many times the operator's accuracy the error of the solution is likely to be.

    A wrong guess costs only time, since the solve measures the true factor and assembles again if it must.
    """
    surface = equations.surface
    is_thin = surface.is_back | surface.has(Kind.THIN_FLUX, Kind.THIN_VALUE, Kind.BAFFLED)
    if not is_thin.any() and surface.sign > 0 and surface.has(Kind.FLUX, Kind.DRY).all():
        is_uneven = surface.mesh.order > 1 and is_graded(surface.field_space.node_weights.sum(axis=1))
        return constants.GRADED_AMPLIFICATION if is_uneven else constants.RIGID_AMPLIFICATION
    found = [constants.SCREEN_AMPLIFICATION if is_thin.any() else constants.SOLID_AMPLIFICATION]
    for body in equations.inclusions:
        found.append(constants.FLUID_AMPLIFICATION * _edge_factor(equations))
        found.append(_bubble_amplification(body, equations.k, surface.mesh.dim))
    if equations.k and surface.sign < 0:
        found.append(_duct_amplification(equations))
    return max(found)


def shadow_depth(equations: Equations) -> float:
    """About how many times more an error on the boundary counts in the shadow of a body. It is at least 1."""
    space = equations.surface.field_space
    if equations.surface.sign < 0 or space.dim == 2:
        return 1.0
    return max(1.0, abs(equations.k) ** 2 * float(space.weights.sum()) / constants.SHADOW_AREA)


def _bubble_amplification(body: Inclusion, k: complex, dim: int) -> float:
    """The factor by which a bubble amplifies the operator's error, near Minnaert's resonance at f0.

    There the body's stiffness balances the mass of the fluid around it. The pressure in a bubble of radius a
    is the incident one over 1 - (f / f0)^2 - ika.
    """
    if dim == 2:
        return constants.LIGHT_FLUID_AMPLIFICATION if body.density_ratio < constants.LIGHT_FLUID else 0.0
    radius = np.sqrt(body.area / (4 * np.pi))
    tuning = abs(body.k) ** 2 * body.volume * radius / (body.density_ratio * body.area)  # (f / f0)^2
    detuning = max(0.0, abs(1 - tuning) - constants.MINNAERT_ERROR)
    return constants.BUBBLE_FACTOR / np.hypot(detuning, abs(k) * radius)


def _room_volume(equations: Equations) -> float:
    """That of an interior problem, by the divergence theorem."""
    space = equations.surface.field_space

    def integrate() -> float:
        rule = space.sample()
        heights = ((rule.points - rule.points[0, 0]) * rule.normals).sum(axis=2)
        return abs(float((rule.weights * heights)[equations.surface.has(*CLOSED)].sum())) / space.dim

    return space.cached("volume", integrate)


def wall_decay(equations: Equations) -> float:
    """The imaginary part that a room's walls give the wavenumber of an oblique mode, in 1/m.

    It is the integral of their specific conductance over the volume (Morse and Ingard, 1968, section 9.4). A
    wall that is softer than the fluid reflects again, so its resistance takes that place.
    """
    betas = equations.data.admittance / equations.k.real
    conductances = abs(betas.imag) / np.maximum(1, abs(betas) ** 2)
    return float((equations.surface.field_space.node_weights * conductances).sum()) / _room_volume(equations)


def _duct_amplification(equations: Equations) -> float:
    """The factor by which a long narrow room amplifies the operator's error.

    The room's width is taken as its volume over its area.
    """
    space = equations.surface.field_space
    width = _room_volume(equations) / space.node_weights[equations.surface.has(*CLOSED)].sum()
    length = min(space.extent, constants.DUCT_RADIANS / abs(equations.k))
    return constants.DUCT_FACTOR * space.extent * length / width**2


def _edge_factor(equations: Equations) -> float:
    """How many times more an error counts because an unknown flux jumps at sharp edges; else 1."""
    fluxes = equations.unknowns.flux
    if fluxes is None or fluxes.space.dim == 2:
        return 1.0
    unknown = (np.diff(fluxes.spread.indptr) > 0)[fluxes.space.dofs]
    has_edges = len(np.unique(fluxes.space.dofs[unknown])) > len(np.unique(fluxes.space.cells[unknown]))
    return constants.FLUX_ERROR_AT_EDGES if has_edges else 1.0


def _unmagnified_error(equations: Equations, operator: Operator, accuracy: float) -> float:
    """The relative error that `operator`, built for `accuracy`, causes if the system does not magnify it."""
    only_fields = equations.unknowns.flux is None and not equations.data.has_passive_flux
    only_quadrature = equations.surface.mesh.dim == 3 and not operator.is_compressed
    is_usual = accuracy >= constants.SINGLE_PRECISION and not equations.has_closed_air
    if only_fields and only_quadrature and is_usual:
        return constants.FIELD_ERROR_BY_QUADRATURE * accuracy
    return _edge_factor(equations) * accuracy


def bytes_of_cases(unknowns: int, cases: int) -> float:
    """The memory that right-hand sides take while they are solved together, beside that of the operator."""
    return float(cases * (constants.BYTES_PER_VALUE * unknowns + constants.BYTES_PER_PAIR * cases))


def cases_that_fit(unknowns: int, size: float) -> int:
    """The most cases that take `size` bytes or less, but at least one."""
    half = constants.BYTES_PER_VALUE * unknowns / (2 * constants.BYTES_PER_PAIR)
    return max(1, int(math.sqrt(half**2 + size / constants.BYTES_PER_PAIR) - half))

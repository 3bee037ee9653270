"""The right-hand sides of a problem: its sources, and its boundary data as arrays over the cases.

A case is one right-hand side, such as a direction of incidence, a driver or an ear. All cases share one
operator. An array's last axis counts the cases, and has the length 1 if they all have the same data.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from .._base.errors import BnmError, argument
from .._base.wording import place
from ..mesh.geometry import lagrange
from ..mesh.geometry.nearest import nearest_in_cells
from ..mesh.geometry.topology import connect, first_equal, members
from ..mesh.mesh import Mesh
from ..operators.rules import gauss
from ..operators.space import Samples, Space, continuous_space, mass
from ..physics.conditions import Coefficient, Relation, coefficient_at, values_of
from ..physics.problems import Helmholtz, Problem, conditions_of, frequency_of
from ..physics.sources import Source
from ..physics.values import Distribution, Sites, Value, value_at
from .boundary_layer import check_gaps, heat_factors
from .inclusions import medium_of
from .surface import Kind, Surface

Cases = Sequence[Sequence[Source]]  # The sources of each case.

_ROUNDING = 1e-14  # The relative residual that double precision still reaches.
_ROUGH = 0.05  # Data that miss a polynomial by this share of their largest value get a composite rule.
_PIECES = 36  # Of a cell in that rule, which finds a jump's place to about a hundredth of the cell.


@dataclass(frozen=True, eq=False)
class Excitation:
    """The cases that one operator serves. Nothing in it depends on the frequency.

    Both arrays are (cells, nodes, cases) on the user's mesh, or broadcast to that. Mirror images follow.

    Attributes:
        cases: The sources of each case, in place of the problem's own.
        factors: They multiply the data g of the conditions a u + b du/dn = g. None stands for 1. So a driver
            is 1 on its own cells, and a structural mode is its normal velocity under `Velocity(1)`.
        flux_loads: The integrals, against each node's shape function, of a further flux into the fluid. It is
            added to that of the wall's own condition, so a wall keeps its impedance. See `patch_load` and
            `point_load`.
        is_free: Whether the modes of the problem are sought. They need no source, and every chamber has some.
    """

    cases: Cases
    factors: np.ndarray | None = None
    flux_loads: np.ndarray | None = None
    is_free: bool = False

    def combined(self, weights: np.ndarray) -> "Excitation":
        """The cases that are sums of these with `weights` (cases, new cases). There must be no sources."""
        assert not any(self.cases)
        factors = np.ones((1, 1, len(self.cases))) if self.factors is None else self.factors
        flux_loads = None if self.flux_loads is None else self.flux_loads @ weights
        return Excitation([()] * weights.shape[1], factors=factors @ weights, flux_loads=flux_loads)


def patch_load(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """The loads (cells, nodes) of a uniform flux on the numbered `cells`, whose integral is 1."""
    rule = continuous_space(mesh).sample()
    loads = np.zeros(mesh.cells.shape)
    loads[cells] = rule.weights[cells] @ rule.shapes
    return loads / loads.sum()


def point_load(mesh: Mesh, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The loads (cells, nodes) of a unit flux through the mesh's point nearest to `point`, and that point."""
    nodes = mesh.points[mesh.cells]
    distances = np.linalg.norm(nodes - point, axis=2).min(axis=1)
    widths = np.linalg.norm(np.ptp(nodes, axis=1), axis=1)
    near = np.flatnonzero(distances - widths <= distances.min())
    shapes = lagrange.shape_functions(mesh.order, nearest_in_cells(nodes[near], point))[0]
    feet = np.einsum("cn,cnd->cd", shapes, nodes[near])
    best = np.linalg.norm(feet - point, axis=1).argmin()
    loads = np.zeros(mesh.cells.shape)
    loads[near[best]] = shapes[best]
    return loads, feet[best]


def project(space: Space, loads: np.ndarray) -> np.ndarray:
    """The L2 projection: the functions of `space` whose integrals against its basis are `loads`.

    It is zero on the connected pieces of the space that have no loads, which are often most of it.
    """
    matrix = space.cached("mass", lambda: mass(space, space))
    pieces = space.cached("pieces", lambda: connect(space.size, *matrix.nonzero())[0])
    is_loaded = np.zeros(space.size, bool)
    is_loaded[pieces[loads.any(axis=1)]] = True
    rows = np.flatnonzero(is_loaded[pieces])
    if len(rows) < space.size:
        matrix = matrix[rows][:, rows]
    found = np.zeros_like(loads)
    found[rows] = _conjugate_gradients(matrix, space.weights[rows, None], loads[rows])
    return found


def _conjugate_gradients(matrix: sparse.csr_array, lumped: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """Solve with a mass matrix for all columns at once.

    With its `lumped` diagonal as the preconditioner, the number of steps does not depend on the mesh.
    """
    solution = np.zeros_like(loads)
    residual = loads.copy()
    direction = residual / lumped
    energy = (abs(residual) ** 2 / lumped).sum(axis=0)
    target = _ROUNDING**2 * energy
    while (energy > target).any():
        image = matrix @ direction
        step = energy / np.maximum((direction.conj() * image).real.sum(axis=0), 1e-300)
        solution += step * direction
        residual -= step * image
        previous = energy
        energy = (abs(residual) ** 2 / lumped).sum(axis=0)
        direction = residual / lumped + energy / np.maximum(previous, 1e-300) * direction
    return solution


def area_errors(space: Space) -> np.ndarray:
    """An estimate of each cell's relative error in area, against the smooth surface that it samples.

    `space` must be cut at sharp edges. A flat cell whose normal is off by the angle t at its corners lacks
    t^2 / 6 of a circle's length, and 5 t^2 / 8 of a sphere's area. For a curved cell one factor t is the kink
    between it and its neighbours, and the other is the angle through which it turns. The gap that a kink
    implies falls with the order. A plane has no error.
    """
    own = space.frames(lagrange.nodes(space.dim - 1, space.order))[1]
    smooth = space.normals[space.dofs]
    kinks = np.linalg.norm(own - smooth, axis=2).max(axis=1)
    turns = np.linalg.norm(own.mean(axis=1, keepdims=True) - smooth, axis=2).max(axis=1)
    return kinks * turns / space.order


@dataclass(frozen=True)
class BoundaryData:
    """Arrays at the nodes of all cells of a `Surface`. They are zero where they do not apply.

    On a cell of `Kind.FLUX`, the flux into the fluid is the given one, plus `admittance` times the field,
    plus `transfer` times the field less that on a screen's other side, plus the friction of a viscous layer.
    """

    value: np.ndarray  # (cells, nodes, cases): the given field.
    loads: np.ndarray  # (cells, nodes, cases): the integrals of the given flux or field against the shapes.
    admittance: np.ndarray  # (cells, nodes)
    transfer: np.ndarray  # (cells, nodes)
    viscous: np.ndarray  # (cells,): the thickness of the viscous layer.

    @property
    def has_passive_flux(self) -> bool:
        """Whether the flux through any wall or screen depends on the field."""
        return bool(self.admittance.any() or self.transfer.any() or self.viscous.any())

    def value_in(self, case: int) -> np.ndarray:
        return self.value[:, :, min(case, self.value.shape[2] - 1)]

    def loads_in(self, case: int) -> np.ndarray:
        return self.loads[:, :, min(case, self.loads.shape[2] - 1)]


def boundary_data_of(problem: Problem, surface: Surface, excitation: Excitation) -> BoundaryData:
    """Evaluate the conditions on the user's faces, and mirror the result."""
    conditions = conditions_of(problem)[0]
    factors = np.ones((1, 1, 1)) if excitation.factors is None else excitation.factors
    factors = np.broadcast_to(factors, (*problem.mesh.cells.shape, factors.shape[2]))
    shape = surface.dofs.shape
    value = np.zeros((*shape, factors.shape[2]), complex)
    loads = np.zeros_like(value)
    admittance = np.zeros(shape, complex)
    transfer = np.zeros(shape, complex)
    layers = np.zeros((shape[0], 2))
    for space in _uniform_groups(surface):
        cells = space.ids
        first = cells[0]
        condition = conditions[surface.condition_index[first]]
        law = condition.back_law() if surface.is_back[first] else condition.law()
        if not isinstance(law, Relation) or (law.g == 0 and 0 in (law.a, law.b)):
            continue
        own_factors = factors[surface.face[cells]]
        if law.a != 0:
            sites = _sites(problem, surface, space)
            if law.b == 0:
                value[cells] = _quotient(law.g, law.a, sites)[:, :, None] * own_factors
            else:
                (transfer if law.is_of_jump else admittance)[cells] = -_quotient(law.a, law.b, sites)
            if law.layers is not None:
                layers[cells] = law.layers(sites)
        if law.g != 0:
            data = partial(_quotient, law.g, law.a if law.b == 0 else law.b)
            sites = _sites(problem, surface, space, _gauss_rule(space))
            loads[cells] = _loads(data, sites, own_factors, _may_jump(values_of(condition)))
    if excitation.flux_loads is not None:
        loads = loads + _on_walls(surface, excitation.flux_loads)
    loads[surface.has(Kind.BAFFLED)] *= 2  # A source in a baffle coincides with its image.
    viscous, thermal = layers[surface.original].T
    if viscous.any():
        check_gaps(problem.mesh, surface, np.maximum(viscous, thermal), frequency_of(problem) or 0.0)
        admittance *= heat_factors(surface, viscous, thermal)[:, None]
    parity = surface.parity[:, None, None]
    return BoundaryData(
        value=parity * surface.mirrored(_real_if_possible(value)),
        loads=parity * surface.mirrored(_real_if_possible(loads)),
        admittance=surface.mirrored(_real_if_possible(admittance)),
        transfer=surface.mirrored(_real_if_possible(transfer)),
        viscous=viscous,
    )


def drive_factors(
    problem: Helmholtz, surface: Surface, number: int, frequencies: Sequence[float]
) -> np.ndarray:
    """The `value_factors` of the value that `split_drive` takes out of the condition `number`."""
    drive = conditions_of(problem)[0][number].split_drive()[1]
    assert drive is not None
    return value_factors(problem, surface, number, [(drive, frequency) for frequency in frequencies])


def value_factors(
    problem: Helmholtz, surface: Surface, number: int, values: Sequence[tuple[Value, float]]
) -> np.ndarray:
    """Each value at its frequency, on the cells of the condition `number`: (those cells, nodes, values).

    It is the L2 projection on each cell. As the `factors` of an `Excitation`, under the condition with the
    value 1, it therefore gives the same loads as the value itself.
    """
    conditions, condition_index = conditions_of(problem)
    name = type(conditions[number].sides()[0]).__name__
    row = np.cumsum(condition_index == number) - 1
    nodes = problem.mesh.cells.shape[1]
    factors = np.zeros((row[-1] + 1, nodes, len(values)), complex)
    for space in _uniform_groups(surface):
        first = space.ids[0]
        if surface.condition_index[first] != number or surface.is_back[first]:
            continue
        rule = _gauss_rule(space)
        sites = _sites(problem, surface, space, rule)
        ones = np.ones((len(space.ids), nodes, 1))
        loads = [
            _loads(partial(value_at, value, name=name), replace(sites, frequency=f), ones, _may_jump([value]))
            for value, f in values
        ]
        masses = rule.shapes.T @ (rule.weights[:, :, None] * rule.shapes)
        factors[row[surface.face[space.ids]]] = np.linalg.inv(masses) @ np.concatenate(loads, axis=2)
    return factors


def _gauss_rule(space: Space) -> Samples:
    return space.cached("rule of the data", lambda: space.sample(2 * space.order + 3))


def _may_jump(values: Sequence[Value]) -> bool:
    """Whether they are known at points. A distribution gives its integrals exactly, by any rule."""
    return not any(isinstance(value, Distribution) for value in values)


def _loads(
    data: Callable[[Sites], np.ndarray], sites: Sites, factors: np.ndarray, may_jump: bool
) -> np.ndarray:
    """The integrals (cells, nodes, cases) of `data` times `factors`, by the rule of the `sites`."""
    space = sites.space
    rule = sites.rule
    assert space is not None and rule is not None

    def integrated(rule: Samples, values: np.ndarray, factors: np.ndarray) -> np.ndarray:
        return rule.shapes.T @ ((rule.weights * values)[:, :, None] * (rule.shapes @ factors))

    values = data(sites)
    loads = integrated(rule, values, factors)
    if not may_jump:
        return loads
    # A function may jump within a cell, as for a cap on a sphere. A Gauss rule then misses much of its area.
    misfits = values - values @ (rule.shapes @ np.linalg.pinv(rule.shapes))
    is_rough = abs(misfits).max(axis=1) > _ROUGH * abs(values).max()
    if is_rough.any():
        rough = _part(space, is_rough)
        fine = _composite_rule(rough, 2 * space.order + 3)
        normals = sites.sign * fine.normals
        fine_values = data(replace(sites, points=fine.points, normals=normals, space=rough, rule=fine))
        loads = loads.astype(np.result_type(loads, fine_values))
        loads[is_rough] = integrated(fine, fine_values, factors[is_rough])
    return loads


def _composite_rule(space: Space, degree: int) -> Samples:
    """A Gauss rule of `degree` on each of the `_PIECES` into which every cell is cut."""
    dimension = space.dim - 1
    steps = round(_PIECES ** (1 / dimension))
    nodes = lagrange.nodes(dimension, steps)
    corners = nodes[lagrange.flat_cells(np.arange(len(nodes))[None], space.dim)]
    reference, weights = gauss(dimension, degree)
    reference = (corners[:, :1] + reference @ (corners[:, 1:] - corners[:, :1])).reshape(-1, dimension)
    points, normals, jacobians = space.frames(reference)
    weights = jacobians * np.tile(weights, _PIECES) / _PIECES
    return Samples(points, normals, weights, lagrange.shape_functions(space.order, reference)[0])


def _uniform_groups(surface: Surface) -> list[Space]:
    """The cells of walls and screens, without mirror images, in groups of one condition, side and region."""
    whole = surface.field_space

    def make() -> list[Space]:
        cells = np.flatnonzero(surface.is_own & ~surface.has(Kind.FLUID, Kind.DRY))
        labels = [surface.condition_index, surface.kinds, surface.is_back, surface.front, surface.outward > 0]
        is_level = (surface.planes.heights(whole.points) == 0)[whole.cells].all(axis=1)
        labels += list(is_level.T & surface.has(Kind.BAFFLED))
        return [_part(whole, cells[group]) for group in members(first_equal(np.column_stack(labels)[cells]))]

    return whole.cached("uniform groups", make)


def _part(space: Space, cells: np.ndarray) -> Space:
    """`space` on some cells, with the same numbers for its functions."""
    ids = space.ids[cells]
    return Space(space.points, space.cells[cells], ids, space.dofs[cells], space.size, space.signs[cells])


def _real_if_possible(values: np.ndarray) -> np.ndarray:
    return values if values.imag.any() else values.real


def _on_walls(surface: Surface, flux_loads: np.ndarray) -> np.ndarray:
    """Loads on the user's cells, with rows of zeros for the surface's other cells."""
    if flux_loads[~surface.has(Kind.FLUX, Kind.BAFFLED)[: surface.given_count]].any():
        raise BnmError(
            f"A source on the boundary lies on a face whose field is given, or on a {argument('Fluid')} or a "
            f"free {argument('Screen')}; put it on a wall that is rigid or has an impedance."
        )
    return np.pad(flux_loads, ((0, len(surface.kinds) - surface.given_count), (0, 0), (0, 0)))


def _quotient(numerator: Coefficient, denominator: Coefficient, sites: Sites) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        values = coefficient_at(numerator, sites) / coefficient_at(denominator, sites)
    if not np.isfinite(values).all():
        raise BnmError(
            f"The boundary condition at {place(sites.points[~np.isfinite(values)][0])} divides by zero; give "
            f"the faces where only the field is known a {argument('Dirichlet')} condition of their own."
        )
    return values


def _sites(problem: Problem, surface: Surface, space: Space, rule: Samples | None = None) -> Sites:
    """The points of `rule`, or else the nodes, on one of the `_uniform_groups`."""
    cell = space.ids[0]
    sign = float(surface.outward[cell])
    if rule is None:
        points = space.points[space.cells]
        nodes = lagrange.nodes(space.dim - 1, space.order)
        normals = space.cached("normals at nodes", lambda: space.frames(nodes)[1])
    else:
        points = rule.points
        normals = rule.normals
    sites = Sites(points, sign * normals, sign, frequency=None, inertia=0, space=space, rule=rule)
    if not isinstance(problem, Helmholtz):
        return sites
    frequency = frequency_of(problem)
    medium = medium_of(problem, surface, surface.front[cell])
    return replace(
        sites,
        frequency=frequency,
        inertia=2j * np.pi * (frequency or 0) * medium.density,
        density=medium.density,
        sound_speed=medium.sound_speed,
        wavenumber=medium.wavenumber(frequency or 0),
        baffle=int(abs(normals[0, 0]).argmax()) if surface.kinds[cell] == Kind.BAFFLED else None,
    )

"""A problem becomes an operator and right-hand sides."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._base.errors import BnmError
from ..mesh.topology import parts
from ..operators.algebra import Matrix, Operator, Product, Sum
from ..operators.assemble import assemble
from ..operators.form import Form
from ..operators.space import mass
from .conditions import Fluid
from .data import data_of
from .densities import Cases, Density, balance, densities_of, incident_loads, is_weak
from .problems import Helmholtz, Problem, conditions_of, wavenumber_of
from .regions import regions
from .rows import Rows, rows_of
from .surface import CLOSED, Kind, surface_of, touched
from .unknowns import unknowns_of


@dataclass(frozen=True)
class Inclusion:
    """A connected part with a fluid inside."""

    cells: np.ndarray  # A mask.
    k: complex
    density_ratio: float


class Equations:
    """The system of `problem` for each of `cases`, accurate enough to give solutions to `accuracy`.

    `symmetric` says whether the cases share the problem's symmetry. Nothing heavy runs before `assemble`.
    """

    def __init__(self, problem: Problem, cases: Cases, symmetric: bool, accuracy: float) -> None:
        self.problem, self.cases, self.k = problem, cases, wavenumber_of(problem)
        surface = self.surface = surface_of(problem)
        self.data, self.weak = data_of(problem, surface), is_weak(surface, cases, self.k)
        if not (any(cases) or self.data.value.any() or self.data.loads.any()) and self.k:
            raise BnmError(
                "The problem has no source, so its field is zero; give incident=PlaneWave(...) or "
                "PointSource(...), or a Velocity, Dirichlet or Neumann value that is not zero."
            )
        held = surface.has(Kind.VALUE, Kind.THIN_VALUE)
        self._region = np.full(len(held), -1) if self.k else regions(surface)
        # In the plane, an exterior potential tends to a constant, which is one more unknown.
        self._in_plane = not self.k and surface.mesh.dim == 2 and bool((self._region < 0).any())
        self.unknowns = unknowns_of(surface, symmetric, int(self._in_plane and held[self._region < 0].any()))
        self.field, self.flux = densities_of(
            surface, self.data, self.unknowns, cases, self.k, accuracy, self.weak
        )
        self._floating = [
            self._region == number
            for number in np.unique(self._region)
            if number >= 0 and not held[self._region == number].any()
        ]
        for cells in self._floating if self.flux is not None else []:
            balance(surface, self.flux.known, cells)  # type: ignore[union-attr]

    @cached_property
    def inclusions(self) -> list[Inclusion]:
        surface, problem, found = self.surface, self.problem, []
        if isinstance(problem, Helmholtz) and surface.has(Kind.FLUID).any():
            conditions, part = conditions_of(problem)[0], parts(surface.mesh)
            for number in np.unique(part[surface.has(Kind.FLUID)]):
                fluid = conditions[surface.owner[part == number][0]]
                assert isinstance(fluid, Fluid)
                k = self.k.real * problem.sound_speed / fluid.sound_speed + 1j * fluid.attenuation
                found.append(Inclusion(part == number, k, fluid.density / problem.density))
        return found

    @property
    def contrast(self) -> float:
        """How much the weakest inclusion scatters, from 1 down. The operators' errors grow by its inverse."""
        size = min(1.0, abs(self.k) * self.surface.values.extent)
        each = (abs(body.k / self.k - 1) * size + abs(body.density_ratio - 1) for body in self.inclusions)
        return float(np.clip(3 * min(filter(None, each), default=1.0), 1e-6, 1))

    @cached_property
    def constant(self) -> complex:
        """A known term of the field, which takes out the length in the plane's Green's function."""
        if not self._in_plane or self.unknowns.extra or self.flux is None:
            return 0.0
        from ..operators.planar import laplace_scale

        net = self.flux.space.integrals(self._region < 0) @ self.flux.known[:, 0]
        return net * np.log(laplace_scale(self.flux.space)) / (2 * np.pi)

    def constraints(self) -> Iterator[tuple[np.ndarray, np.ndarray, complex]]:
        """For each condition `row @ unknowns = value` that makes the solution unique: where it joins the rows."""
        for cells in self._floating:
            row = self.field.space.integrals(cells & self.surface.has(*CLOSED)) @ self.field.linear
            yield -0.5 * row / row.sum(), row, 0.0
        if self.unknowns.extra and self.flux is not None:
            areas = self.flux.space.integrals(self._region < 0) * self.surface.values.extent
            yield (
                np.eye(1, self.unknowns.size, self.unknowns.size - 1)[0],
                areas @ self.flux.linear,
                -areas @ self.flux.known[:, 0],
            )

    def _layers(
        self, rows: Rows, k: complex, half: float, body: Inclusion | None, accuracy: float, assembler: str
    ) -> Iterator[tuple[Density, np.ndarray, Operator]]:
        """For each density: the unknowns of its space that count, and the operator of `rows` on them."""
        for density, layer, jump in (
            (self.field, (0, 1), rows.functional[0]),
            (self.flux, (-1, 0), rows.functional[1]),
        ):
            if density is None:
                continue
            used = (abs(density.linear).sum(axis=1) > 0) | density.known.any(axis=1)
            if body is not None:
                used = touched(density.space, body.cells)
            if used.any():
                trial = density.space.restrict(used)
                form = Form.of(k, rows.functional, layer)
                operator = assemble(rows.test, trial, form, accuracy, assembler, self.surface.mesh.cells)
                if half and jump:
                    overlap = rows.test.remember(("mass", trial), lambda trial=trial: mass(rows.test, trial))  # type: ignore[misc]
                    operator = Sum([operator, Matrix(half * jump * overlap)])
                yield density, used, operator

    def assemble(self, accuracy: float, assembler: str = "tuned") -> tuple[Operator, np.ndarray]:
        """The operator on the unknowns, and a right-hand side for each case."""
        size, terms = self.unknowns.size, []
        right = np.zeros((size, len(self.cases)), complex)
        has_field = bool(self.field.linear.nnz or self.field.known.any())

        def add(
            place: sparse.csr_array, operator: Operator, linear: sparse.csr_array, known: np.ndarray
        ) -> None:
            if abs(linear).sum():
                terms.append(Product(*_unless_identity(place), operator, *_unless_identity(linear)))
            if known.any():
                right[:] -= place @ operator.apply(known)

        for rows in rows_of(self.surface, self.unknowns, self.k, has_field):
            closed, (a, b) = rows.kind in CLOSED, rows.functional
            for density, used, operator in self._layers(
                rows, self.k, -0.5 * closed, None, accuracy, assembler
            ):
                add(rows.place, operator, density.linear[np.flatnonzero(used)], density.known[used])
            if not (self.weak and closed):
                right -= rows.place @ incident_loads(rows.test, (a, b), self.cases, self.k, accuracy)
            if not closed:
                right += (a + b) * (rows.place @ rows.space.gather(self.data.loads)[rows.kept])[:, None]
            if self._in_plane:
                ones = a * (rows.place @ rows.test.integrals())
                right -= self.constant * ones[:, None]
                if self.unknowns.extra:
                    terms.append(Product(Matrix(ones[:, None]), Matrix(np.eye(1, size, size - 1))))
            for body in self.inclusions if rows.kind == Kind.FLUID else []:
                own = rows.within(body.cells)
                if not own.kept.any():
                    continue
                place = own.place / (body.density_ratio if b else 1)
                for density, used, operator in self._layers(own, body.k, 0.5, body, accuracy, assembler):
                    ratio = body.density_ratio if density is self.flux else 1
                    known = density.known if density.incident is None else density.incident
                    add(place, operator, ratio * density.linear[np.flatnonzero(used)], ratio * known[used])
                # The incident field obeys the same equation for the outer fluid. Subtracting that zero
                # cancels the mesh's error, which would otherwise swamp a weak contrast.
                for density, used, operator in (
                    self._layers(own, self.k, 0.5, body, accuracy, assembler) if self.weak else []
                ):
                    right += place @ operator.apply(density.incident[used])  # type: ignore[index]
        for where, row, value in self.constraints():
            terms.append(Product(Matrix(where[:, None]), Matrix(row[None])))
            right += value * where[:, None]
        return Sum(terms), right if self.k or right.imag.any() else right.real


def _unless_identity(matrix: sparse.csr_array) -> list[Operator]:
    rows, columns = matrix.shape
    return [] if rows == columns and (matrix != sparse.eye_array(rows)).nnz == 0 else [Matrix(matrix)]

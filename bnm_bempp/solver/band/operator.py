"""A problem's operator at any frequency of a band, from integral operators at a few wavenumbers.

The solution has a pole at every mode, but the integral operators are smooth in the wavenumber. Only they are
interpolated. The sparse matrices around them hold the walls and the fluids, and are exact at each frequency,
however rough an impedance's table may be. The weights of the equations, Burton and Miller's mu among them,
are those of the band's highest frequency throughout.

The operators are also kept as products with one set of neurons. The system on these neurons is small enough
to be factorised at every frequency, and it holds all the resonances.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..._base.resources import in_parallel, serial_blas, threaded_blas
from ...formulation.assembly import Term, combine, terms_of
from ...formulation.burton_miller import Rows, rows_of
from ...formulation.densities import Density
from ...formulation.equations import Equations
from ...formulation.inclusions import flux_length
from ...mesh.geometry.measures import lengths
from ...neurons import constants
from ...neurons.features import TrialSpace, band_neurons
from ...neurons.system import System
from ...operators.algebra import Matrix, Operator, Product
from ...operators.assembly import SINGLE_ACCURACY, assemble_each, plan_operator
from ...physics.problems import frequency_of
from ..linear_system import system_of
from ..options import Options
from .nodes import Nodes

_CANDIDATES = 100  # Wavenumbers at even steps, and as many at even ratios, among which the nodes are chosen.
_PLANNED_COLUMNS = 300  # Operators are planned for products with so many columns.
_WEAKEST = 0.03  # A weaker term is interpolated as if it were this strong.
_DIGITS_OF_WALLS = 1e-2  # For a preconditioner, the walls' dependence on frequency is kept within this.


def _key(term: Term) -> tuple[Any, ...]:
    """What an integral operator depends on, but for its wavenumber."""
    return id(term.test), id(term.trial), term.form[1:], term.mirror


def _diameter(term: Term, equations: Equations) -> float:
    """A bound of the distances in the term's integrals."""
    points = np.vstack([space.points[space.cells.ravel()] for space in (term.test, term.trial)])
    if term.mirror:
        points = equations.surface.mesh.points
    return 2 * float(lengths(points - (points.min(axis=0) + points.max(axis=0)) / 2).max())


def _strength(terms: Sequence[Term], equations: Equations) -> float:
    """A term's size against the rest of the system. It is under 1 for the flux into a nearly rigid wall."""
    if (
        equations.unknowns.flux is not None
        or not terms[0].form.single
        or any(own.density.known.any() for own in terms)
    ):
        return 1.0
    extent = equations.surface.part_extent
    sizes = [abs(own.density.lumped).sum(axis=1).max() * flux_length(own.form.k, extent) for own in terms]
    return float(np.clip(max(sizes), _WEAKEST, 1))


class BandTerm:
    """One layer potential over the band, from its `terms` at some frequencies. The last is the highest.

    Its density is a sparse matrix times the unknowns. Over the band that matrix is a sum of a few fixed ones,
    about one for each material of the walls.

    Attributes:
        operators: The integral operator at each of the `nodes`, once they are assembled.
        densities: Those fixed matrices. There are none if the density is given.
    """

    def __init__(self, terms: Sequence[Term], nodes: Nodes, wall_error: float) -> None:
        self.term = terms[-1]
        self.nodes = nodes
        self.operators: list[Operator] = []
        pattern = sparse.coo_array(sum(abs(term.density.lumped) for term in terms))
        self._entries = pattern.row, pattern.col
        self.densities: list[Density] = []
        if not pattern.nnz:
            return
        values = np.array([self._values(term.density) for term in terms])
        self._sizes = abs(values).max(axis=0) + 1e-300
        values = values / self._sizes
        directions = values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-300)
        triangle, order = linalg.qr(directions.T, mode="r", pivoting=True)
        chosen = order[: np.count_nonzero(abs(triangle.diagonal()) > wall_error)]
        self.densities = [terms[number].density for number in chosen]
        self._fit = np.linalg.pinv(values[chosen])

    def _values(self, density: Density) -> np.ndarray:
        return sparse.csr_array(density.lumped)[self._entries]

    @property
    def image_count(self) -> int:
        return len(self.nodes) * len(self.densities)

    def density_weights(self, density: Density) -> np.ndarray:
        """Those of the `densities`, in the sum that gives this one."""
        return (self._values(density) / self._sizes) @ self._fit

    def images(self, columns: np.ndarray) -> np.ndarray:
        """The term times `columns`, for each node and each of the `densities`: (images, rows, columns)."""
        term = self.term
        changes = np.hstack([density.change(columns) for density in self.densities])
        jumps = 0 if term.jump is None else term.jump @ changes
        images = np.array([term.placement @ (operator.apply(changes) + jumps) for operator in self.operators])
        images = images.reshape(len(self.nodes), len(columns), len(self.densities), -1)
        return images.transpose(0, 2, 1, 3).reshape(self.image_count, *columns.shape)

    def times(self, weights: Sequence[np.ndarray], coefficients: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The term times each block of its density's `coefficients`, at the frequency of those `weights`.

        All blocks share one product with each operator, which costs far less than a product for each.
        """
        widths = [block.shape[1] for block in coefficients]
        columns = np.hstack(coefficients)
        image = np.zeros((self.term.test.size, columns.shape[1]), complex)
        for operator, own in zip(self.operators, np.repeat(weights, widths, axis=0).T, strict=True):
            image += operator.apply(columns) * own
        if self.term.jump is not None:
            image += self.term.jump @ columns
        return np.hsplit(self.term.placement @ image, np.cumsum(widths)[:-1])

    @cached_property
    def _diagonal_factors(self) -> np.ndarray:
        """What multiplies each entry of the density's matrix on the system's diagonal, at the middle node."""
        operator = self.operators[len(self.operators) // 2]
        if self.term.jump is not None:
            operator = operator + self.term.jump
        return Product(Matrix(self.term.placement), operator).near_entries(*self._entries[::-1])

    def diagonal(self, density: Density) -> np.ndarray:
        """About the term's share of the system's diagonal, which hardly depends on the wavenumber."""
        diagonal = np.zeros(self.term.placement.shape[0], complex)
        np.add.at(diagonal, self._entries[1], self._diagonal_factors * self._values(density))
        return diagonal


@dataclass(eq=False)
class AtFrequency(Operator):
    """The system's operator at one frequency of a band.

    Attributes:
        weights: Those of the nodes of each term.
        others: The part of the system that needs no integral operator, if there is any.
        data: The part of the right-hand sides that needs none.
        error: The largest relative error of interpolation in the kernels.
    """

    band: "BandOperator"
    equations: Equations
    terms: list[Term]
    weights: list[np.ndarray]
    others: Operator | None
    data: np.ndarray
    error: float

    def __post_init__(self) -> None:
        self.shape = len(self.data), len(self.data)
        self.dtype = np.dtype(complex)
        self.is_compressed = any(one.is_compressed for own in self.band.terms for one in own.operators)

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        assert not transposed
        return self.band.products([self], [columns])[0]

    def diagonal(self) -> np.ndarray:
        pairs = zip(self.band.terms, self.terms, strict=True)
        return np.sum([own.diagonal(term.density) for own, term in pairs if own.densities], axis=0)

    def image_weights(self) -> np.ndarray:
        """Those of `BandOperator.images`, in the sum that gives this operator's product."""
        triples = zip(self.band.terms, self.terms, self.weights, strict=True)
        return np.concatenate(
            [
                np.kron(nodes, own.density_weights(term.density))
                for own, term, nodes in triples
                if own.densities
            ]
        )

    def system(self) -> System:
        """With the error of interpolation, which a resonance magnifies in full."""
        system = system_of(self.equations, self, self.band.accuracy)
        magnified = np.hypot(system.magnified_share * system.accuracy, self.error)
        accuracy = float(np.hypot(system.accuracy, self.error))
        share = 1.0 if system.magnified_share == 1 else magnified / accuracy
        # The neurons leave so few steps that rounding does not add up.
        return replace(system, accuracy=accuracy, magnified_share=share, single_precision=SINGLE_ACCURACY)


class BandOperator:
    """The operator of a band, planned from its equations at some rising frequencies that include both ends.

    They must all have one form. Nothing is assembled until `assemble` is called.

    Args:
        planned: Those equations.
        accuracy: That of the integral operators.
        options: Those of the solve.
        decay: The wavenumbers that are served reach this far below the real axis, as modes need, but no
            farther than a quarter of their real part.
        wall_error: The relative error with which `images` follow the walls and the fluids.
    """

    def __init__(
        self,
        planned: Sequence[Equations],
        accuracy: float,
        options: Options,
        decay: float = 0.0,
        wall_error: float = _DIGITS_OF_WALLS,
    ) -> None:
        self.accuracy = accuracy
        self.highest = planned[-1]
        self._options = options
        self._groups = rows_of(self.highest)
        self._keys = list(map(_key, terms_of(self.highest, self._groups, options.assembler)))
        served = [(own, terms) for own in planned if (terms := self.terms_at(own))]
        frequencies = np.array([frequency_of(equations.problem) for equations, _ in served])
        self.lowest_frequency = float(frequencies[0])
        self.highest_frequency = float(frequencies[-1])
        ends = frequencies[0], frequencies[-1], _CANDIDATES
        candidates = np.unique([*np.linspace(*ends), *np.geomspace(*ends), *frequencies])
        depths = np.minimum(decay / self.highest.k.real * frequencies[-1], candidates / 4)

        self.terms = []
        known: dict[bytes, Nodes] = {}
        for terms in zip(*(terms for _, terms in served), strict=True):
            ks = np.interp(candidates, frequencies, [complex(term.form.k) for term in terms])
            if decay:  # An analytic function has its largest error on the edge of a region.
                lowered = -1j * ks.real * depths / candidates
                sides = ks[[0, -1]] + np.linspace(0, 1, 12)[1:-1, None] * lowered[[0, -1]]
                ks = np.concatenate([ks, ks + lowered, sides.ravel()])
            diameter = _diameter(terms[-1], self.highest)
            error = constants.INTERPOLATION_SHARE * accuracy / _strength(terms, self.highest)
            if (name := np.append(ks, [diameter, error]).tobytes()) not in known:
                known[name] = Nodes(terms[-1].test.dim, diameter, ks, error)
            self.terms.append(BandTerm(terms, known[name], wall_error))

    def _groups_of(self, equations: Equations) -> list[Rows]:
        """The rows of the highest frequency, for the regions of these equations."""
        regions = equations.inclusions
        return [replace(rows, body=rows.body and regions[rows.body.number]) for rows in self._groups]

    def terms_at(self, equations: Equations) -> list[Term]:
        """The layer potentials of these equations, or none if they need other operators than this band's."""
        if (
            equations.surface is not self.highest.surface
            or equations.unknowns.size != self.highest.unknowns.size
        ):
            return []
        terms = terms_of(equations, self._groups_of(equations), self._options.assembler)
        return terms if list(map(_key, terms)) == self._keys else []

    @property
    def assemblies(self) -> int:
        """The number of wavenumbers at which the operators are assembled."""
        return max(len(own.nodes) for own in self.terms)

    @cached_property
    def neurons(self) -> TrialSpace:
        options = self._options
        return band_neurons(self.weighting, options.activation, options.seed)

    @cached_property
    def weighting(self) -> System:
        """The fields of the unknowns at the highest frequency, without an operator."""
        size = self.highest.unknowns.size
        return system_of(self.highest, Matrix(sparse.csr_array((size, size))), self.accuracy)

    @cached_property
    def stored_bytes(self) -> float:
        """The memory that it holds once it is assembled."""
        is_exact = self.highest.has_closed_air
        total = (
            8.0 * sum(own.image_count for own in self.terms) * self.weighting.size * self.neurons.dimension
        )
        for own in self.terms:
            term = own.term
            each = 16.0 * term.test.size * term.trial.size
            if term.test.dim == 3:
                choices: dict[str, Any] = {"mirror": term.mirror, "columns": _PLANNED_COLUMNS}
                arguments = term.test, term.trial, term.form, self.accuracy, not is_exact
                each = plan_operator(*arguments, double_precision=is_exact, **choices).stored_bytes
            total += len(own.nodes) * each
        return total

    def assemble(self) -> None:
        """Build the integral operators, unless that is done."""
        is_exact = self.highest.has_closed_air
        for own in self.terms:
            term = own.term
            for k in own.nodes.wavenumbers[len(own.operators) :].tolist():
                wanted = [(term.test, term.trial, term.form._replace(k=k), term.mirror)]
                with serial_blas:
                    own.operators += assemble_each(wanted, self.accuracy, "tuned", is_exact, _PLANNED_COLUMNS)

    def at(self, equations: Equations) -> AtFrequency | None:
        """None if these equations need other operators than this band's."""
        if not (terms := self.terms_at(equations)):
            return None
        others, data = combine(equations, self._groups_of(equations), [], iter(()), self.accuracy)
        pairs = zip(self.terms, terms, strict=True)
        weights, errors = zip(*(own.nodes.weights(term.form.k) for own, term in pairs), strict=True)
        strengths = [_strength([term], equations) for term in terms]
        error = float(np.multiply(errors, strengths).max())
        has_others = bool(getattr(others, "blocks", True))
        return AtFrequency(self, equations, terms, list(weights), others if has_others else None, data, error)

    def products(self, operators: Sequence[AtFrequency], columns: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Each operator times its own columns of unknowns."""
        images = [np.zeros(block.shape, complex) for block in columns]
        for number, own in enumerate(self.terms):
            if own.densities:
                pairs = zip(operators, columns, strict=True)
                changes = [one.terms[number].density.change(block) for one, block in pairs]
                parts = own.times([one.weights[number] for one in operators], changes)
                images = [image + part for image, part in zip(images, parts, strict=True)]
        for one, block, image in zip(operators, columns, images, strict=True):
            if one.others is not None:
                image += one.others.apply(block)
        return images

    def right_hand_sides(self, operators: Sequence[AtFrequency]) -> list[np.ndarray]:
        """Those (unknowns, cases) of each operator's equations."""
        rights = [one.data for one in operators]
        for number, own in enumerate(self.terms):
            known = [one.terms[number].density.known for one in operators]
            if any(block.any() for block in known):
                parts = own.times([one.weights[number] for one in operators], known)
                rights = [right - part for right, part in zip(rights, parts, strict=True)]
        return rights

    def images(self, weighted: np.ndarray) -> np.ndarray:
        """Products (images, unknowns, columns) whose sums give that at any frequency, but for its `others`.

        They take and give weighted values, in the `weighting` of the highest frequency.
        """
        sqrt_weights = self.weighting.sqrt_weights
        parts = [own.images(weighted / sqrt_weights) for own in self.terms if own.densities]
        return np.concatenate(parts) / sqrt_weights

    @cached_property
    def neuron_images(self) -> np.ndarray:
        """The `images` of the neurons. Single precision suffices for what only guides an iteration."""
        space = self.neurons
        count = sum(own.image_count for own in self.terms)
        images = np.empty((count, space.unknowns, space.dimension), np.complex64)

        def fill(number: int, _: int) -> None:
            images[:, :, space.slices[number]] = self.images(space.columns(number))

        with serial_blas:
            in_parallel(fill, len(space.patches), 1)
        return images

    def times_neurons(self, operators: Sequence[AtFrequency]) -> np.ndarray:
        """(operators, unknowns, neurons): each of them times the neurons, but for its `others`."""
        weights = np.array([one.image_weights() for one in operators], np.complex64)
        images = self.neuron_images
        with threaded_blas():
            return np.tensordot(weights, images, 1)

"""A problem's operator at any frequency of a band, from integral operators at a few wavenumbers.

The solution has a pole at every mode, but the integral operators are smooth in the wavenumber. So a few of
them, with the weights of `nodes.py`, give the very system that a solve at any frequency would assemble.

The operators are also kept as products with one set of neurons. The system on these neurons is small enough
to be factorised at every frequency, and it holds all the resonances.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._base.resources import in_parallel, serial_blas, threaded_blas
from ...formulation.assembly import Term, combine, terms_of
from ...formulation.burton_miller import Rows, rows_of
from ...formulation.equations import Equations
from ...formulation.inclusions import flux_length
from ...mesh.geometry.measures import lengths
from ...neurons import constants
from ...neurons.features import TrialSpace, band_neurons
from ...neurons.system import System
from ...operators.algebra import Blocks, Matrix, Operator
from ...operators.assembly import SINGLE_ACCURACY, assemble_each, plan_operator
from ...physics.problems import frequency_of
from ..linear_system import system_of
from ..options import Options
from .nodes import Nodes
from .terms import BandTerm

_PLANNED_COLUMNS = 300  # Operators are planned for products with so many columns.
_WEAKEST = 0.03  # A weaker term is interpolated as if it were this strong.
# Interpolation keeps W's curls zero on a uniform pressure, so closed air magnifies only the error in K, whose
# weight is a thirtieth, and that in the air's stiffness, which is small.
_CLOSED_AIR_SHARE = 0.1
_ROOM_COUPLING = 10.0  # For a room's modes, mu is this many times the usual one.
_DIGITS_OF_WALLS = 1e-2  # For a preconditioner, the walls' dependence on frequency is kept within this.


def _key(term: Term) -> tuple[Any, ...]:
    """What an integral operator depends on, but for the frequency."""
    return id(term.test), id(term.trial), [bool(weight) for weight in term.form[1:]], term.mirror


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


def _rows_for_modes(equations: Equations) -> list[Rows]:
    """In a room, W gets most of the weight. It is symmetric, so the mesh's error then adds no damping."""
    groups = rows_of(equations)
    has_only_walls = equations.surface.sign < 0 and equations.unknowns.flux is None
    if not has_only_walls or equations.inclusions or equations.has_closed_air:
        return groups
    return [
        replace(rows, functional=(rows.functional[0], _ROOM_COUPLING * rows.functional[1])) for rows in groups
    ]


def _below_the_axis(terms: Sequence[Term], depth: float) -> list[Term]:
    """The terms along the other three edges of a strip that reaches `depth` below their wavenumbers.

    It reaches no farther than a quarter of their real part. An analytic function has its largest error there.
    """

    def lowered(term: Term, share: float) -> Term:
        k = complex(term.form.k)
        return term._replace(form=term.form._replace(k=k - 1j * share * min(depth, k.real / 4)))

    sides = [lowered(term, share) for term in (terms[0], terms[-1]) for share in np.arange(1, 10) / 10]
    return [lowered(term, 1) for term in terms] + sides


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
        return np.sum([own.diagonal(term) for own, term in pairs if own.has_unknowns], axis=0)

    def image_weights(self) -> np.ndarray:
        """Those of `BandOperator.images`, in the sum that gives this operator's product."""
        triples = zip(self.band.terms, self.terms, self.weights, strict=True)
        parts = [np.kron(nodes, own.wall_weights(term)) for own, term, nodes in triples if own.has_unknowns]
        return np.concatenate(parts)

    def system(self) -> System:
        """With the error of interpolation, of which closed air magnifies a share too."""
        system = system_of(self.equations, self, self.band.accuracy)
        magnified = np.hypot(system.magnified_share * system.accuracy, _CLOSED_AIR_SHARE * self.error)
        accuracy = float(np.hypot(system.accuracy, self.error))
        share = 1.0 if system.magnified_share == 1 else magnified / accuracy
        # The neurons leave so few steps that rounding does not add up.
        return replace(system, accuracy=accuracy, magnified_share=share, single_precision=SINGLE_ACCURACY)


class BandOperator:
    """The operator of a band, planned from its equations at rising frequencies that include both ends.

    They must all have one form, and the nodes are chosen among them. Only `assemble` builds any operator.

    Args:
        planned: Those equations.
        accuracy: That of the integral operators.
        options: Those of the solve.
        decay: For modes, how far below the real axis the wavenumbers reach. The operator must then be
            analytic, so it keeps the highest frequency's weights of the equations, such as mu.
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
        self.planned = list(planned)
        self.highest = planned[-1]
        self._options = options
        self._fixed_groups = _rows_for_modes(self.highest) if decay else None
        self._keys = list(map(_key, terms_of(self.highest, rows_of(self.highest), options.assembler)))
        self.lowest_frequency = frequency_of(planned[0].problem) or 0.0
        self.highest_frequency = frequency_of(self.highest.problem) or 0.0
        self.terms = []
        served = [terms for equations in planned if (terms := self.terms_at(equations))]
        for terms in zip(*served, strict=True):
            depth = decay * np.real(terms[-1].form.k) / self.highest.k.real
            candidates = [*terms, *(_below_the_axis(terms, depth) if decay else ())]
            error = constants.INTERPOLATION_SHARE * accuracy / _strength(terms, self.highest)
            forms = [term.form for term in candidates]
            nodes = Nodes(terms[-1].test.dim, _diameter(terms[-1], self.highest), forms, error)
            self.terms.append(BandTerm(terms, candidates, nodes, wall_error))

    def _groups_of(self, equations: Equations) -> list[Rows]:
        if self._fixed_groups is None:
            return rows_of(equations)
        regions = equations.inclusions
        return [replace(rows, body=rows.body and regions[rows.body.number]) for rows in self._fixed_groups]

    def terms_at(self, equations: Equations, groups: list[Rows] | None = None) -> list[Term]:
        """The layer potentials of these equations, or none if they need other operators than this band's."""
        highest = self.highest
        if equations.surface is not highest.surface or equations.unknowns.size != highest.unknowns.size:
            return []
        terms = terms_of(equations, groups or self._groups_of(equations), self._options.assembler)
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
            term = own.sites[-1]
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
            for term in own.sites[len(own.operators) :]:
                wanted = [(term.test, term.trial, term.form, term.mirror)]
                with serial_blas:
                    own.operators += assemble_each(wanted, self.accuracy, "tuned", is_exact, _PLANNED_COLUMNS)

    def at(self, equations: Equations) -> AtFrequency | None:
        """None if these equations need other operators than this band's."""
        groups = self._groups_of(equations)
        if not (terms := self.terms_at(equations, groups)):
            return None
        others, data = combine(equations, groups, [], iter(()), self.accuracy)
        pairs = zip(self.terms, terms, strict=True)
        weights, errors = zip(*(own.nodes.weights(term.form) for own, term in pairs), strict=True)
        strengths = [_strength([term], equations) for term in terms]
        error = float(np.multiply(errors, strengths).max())
        has_others = not isinstance(others, Blocks) or bool(others.blocks)
        return AtFrequency(self, equations, terms, list(weights), others if has_others else None, data, error)

    def _times(
        self, number: int, operators: Sequence[AtFrequency], blocks: Sequence[np.ndarray]
    ) -> list[np.ndarray]:
        terms = [one.terms[number] for one in operators]
        return self.terms[number].times(terms, [one.weights[number] for one in operators], blocks)

    def products(self, operators: Sequence[AtFrequency], columns: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Each operator times its own columns of unknowns."""
        images = [np.zeros(block.shape, complex) for block in columns]
        for number, own in enumerate(self.terms):
            if own.has_unknowns:
                pairs = zip(operators, columns, strict=True)
                changes = [one.terms[number].density.change(block) for one, block in pairs]
                parts = self._times(number, operators, changes)
                images = [image + part for image, part in zip(images, parts, strict=True)]
        for one, block, image in zip(operators, columns, images, strict=True):
            if one.others is not None:
                image += one.others.apply(block)
        return images

    def right_hand_sides(self, operators: Sequence[AtFrequency]) -> list[np.ndarray]:
        """Those (unknowns, cases) of each operator's equations."""
        rights = [one.data for one in operators]
        for number in range(len(self.terms)):
            known = [one.terms[number].density.known for one in operators]
            if any(block.any() for block in known):
                parts = self._times(number, operators, known)
                rights = [right - part for right, part in zip(rights, parts, strict=True)]
        return rights

    def images(self, weighted: np.ndarray) -> np.ndarray:
        """Products (images, unknowns, columns) whose sums give that at any frequency, but for its `others`.

        They take and give weighted values, in the `weighting` of the highest frequency.
        """
        sqrt_weights = self.weighting.sqrt_weights
        parts = [own.images(weighted / sqrt_weights) for own in self.terms if own.has_unknowns]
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

"""One layer potential over a band: `placement @ (integral operator + jump) @ density`.

Only the integral operator is interpolated. The sparse matrices around it hold the walls and the fluids, and
are exact at each frequency, however rough an impedance's table may be.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ...formulation.assembly import Term
from ...operators.algebra import Matrix, Operator, Product
from .nodes import Nodes, coupling_of


class Span:
    """A few of some sparse `matrices`, whose sums give them all within the relative `error` in each entry.

    A density needs about one for each material of the walls.

    Attributes:
        chosen: Their numbers. There are none if all the matrices are zero.
        entries: The rows and the columns at which any of the matrices has an entry.
    """

    def __init__(self, matrices: Sequence[sparse.csr_array], error: float) -> None:
        pattern = sparse.coo_array(sum(abs(matrix) for matrix in matrices))
        self.entries = pattern.row, pattern.col
        self.chosen: list[int] = []
        if not pattern.nnz:
            return
        values = np.array([self.values(matrix) for matrix in matrices])
        self._sizes = abs(values).max(axis=0) + 1e-300
        values = values / self._sizes
        directions = values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-300)
        triangle, order = linalg.qr(directions.T, mode="r", pivoting=True)
        self.chosen = order[: np.count_nonzero(abs(triangle.diagonal()) > error)].tolist()
        self._fit = np.linalg.pinv(values[self.chosen])

    def values(self, matrix: sparse.csr_array) -> np.ndarray:
        return sparse.csr_array(matrix)[self.entries]

    def weights(self, matrix: sparse.csr_array) -> np.ndarray:
        """Those of the chosen matrices, in the sum that gives this one."""
        return (self.values(matrix) / self._sizes) @ self._fit


class BandTerm:
    """A layer potential, given as `terms` at some frequencies. Its `nodes` are among the `candidates`.

    Its product at any frequency is a weighted sum of a fixed set of `images`, within `wall_error`.

    Attributes:
        sites: The term at each node.
        operators: The integral operator at each node, once they are assembled.
    """

    def __init__(
        self, terms: Sequence[Term], candidates: Sequence[Term], nodes: Nodes, wall_error: float
    ) -> None:
        self.nodes = nodes
        self.sites = [candidates[number] for number in nodes.chosen]
        self.operators: list[Operator] = []
        self._density_span = Span([term.density.lumped for term in terms], wall_error)
        self._placement_span = Span([term.placement for term in terms], wall_error)
        self._densities = [terms[number].density for number in self._density_span.chosen]
        self._placements = [terms[number].placement for number in self._placement_span.chosen]

    @property
    def has_unknowns(self) -> bool:
        """False if the term serves only the right-hand side."""
        return bool(self._densities)

    @property
    def image_count(self) -> int:
        return len(self.nodes) * len(self._placements) * len(self._densities)

    def wall_weights(self, term: Term) -> np.ndarray:
        """The Kronecker product of the nodes' weights with these gives the weights of the `images`."""
        of_placements = self._placement_span.weights(term.placement)
        return np.kron(of_placements, self._density_span.weights(term.density.lumped))

    def _with_jump(self, node: int) -> Operator:
        jump = self.sites[node].jump
        return self.operators[node] if jump is None else self.operators[node] + jump

    def images(self, columns: np.ndarray) -> np.ndarray:
        """(images, rows, columns): the products for each node, fixed placement and fixed density."""
        changes = np.hstack([density.change(columns) for density in self._densities])
        tested = (self._with_jump(node).apply(changes) for node in range(len(self.nodes)))
        images = np.array([placement @ own for own in tested for placement in self._placements])
        images = images.reshape(len(images), len(columns), len(self._densities), -1)
        return images.transpose(0, 2, 1, 3).reshape(self.image_count, *columns.shape)

    def times(
        self, terms: Sequence[Term], weights: Sequence[np.ndarray], coefficients: Sequence[np.ndarray]
    ) -> list[np.ndarray]:
        """Each of the `terms`, whose nodes have these `weights`, times its own `coefficients` of the density.

        They all share one product with each operator, which costs far less than a product for each.
        """
        widths = [block.shape[1] for block in coefficients]
        columns = np.hstack(coefficients)
        image = np.zeros((terms[0].test.size, columns.shape[1]), complex)
        for operator, own in zip(self.operators, np.repeat(weights, widths, axis=0).T, strict=True):
            image += operator.apply(columns) * own
        parts = zip(terms, np.hsplit(image, np.cumsum(widths)[:-1]), coefficients, strict=True)
        return [
            term.placement @ (tested if term.jump is None else tested + term.jump @ block)
            for term, tested, block in parts
        ]

    @cached_property
    def _diagonal_factors(self) -> tuple[np.ndarray, np.ndarray]:
        """Three nodes' wavenumbers, and what multiplies each entry of the density on the diagonal there."""
        wavenumbers = np.real([form.k for form in self.nodes.forms])
        nodes = np.argsort(wavenumbers)[[0, len(wavenumbers) // 2, -1]]
        factors = []
        for node in nodes.tolist():
            products = [Product(Matrix(placement), self._with_jump(node)) for placement in self._placements]
            entries = [product.near_entries(*self._density_span.entries[::-1]) for product in products]
            factors.append(np.divide(entries, coupling_of(self.nodes.forms[node])))
        return wavenumbers[nodes], np.array(factors)

    def diagonal(self, term: Term) -> np.ndarray:
        """About the term's share of the system's diagonal."""
        wavenumbers, factors = self._diagonal_factors
        hats = [np.interp(np.real(term.form.k), wavenumbers, unit) for unit in np.eye(3)]
        own = self._placement_span.weights(term.placement) @ np.tensordot(hats, factors, 1)
        diagonal = np.zeros(term.placement.shape[0], complex)
        np.add.at(
            diagonal, self._density_span.entries[1], own * self._density_span.values(term.density.lumped)
        )
        return coupling_of(term.form) * diagonal

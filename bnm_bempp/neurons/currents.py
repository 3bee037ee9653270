"""Neurons for surface currents: loops and stars of scalar neurons, which precondition Maxwell's equations.

A current is the curl of a stream function (its loops), plus the least current that carries its charge (its
stars), plus a rest that runs round holes and handles. The electric field operator acts on the stream function
as W does, and on the charge as V does. Their sizes differ by (kh)^2, so GMRES stalls on a fine mesh. Scalar
neurons precondition each of the two, as they do for sound.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..operators.algebra import Operator, times
from . import constants
from .hierarchy import NeuronBasis
from .preconditioners import Multilevel
from .system import Field, System, column_norms

# An operator of the second kind has about the same Rayleigh quotient on loops and on stars. One whose
# quotients differ by more than this factor, or in sign, is split.
_LARGEST_CONTRAST = 4.0
_ROUNDING = 1e-7  # A part of a vector that is relatively smaller is rounding error.


@dataclass(frozen=True, eq=False, kw_only=True)
class CurrentField(Field):
    """Unknowns that are fluxes of a surface current."""

    loops: sparse.csr_array  # Takes a stream function to its current.
    stream_field: Field
    charges: sparse.csr_array  # Takes a current to the integrals of its divergence over cells.
    charge_field: Field  # Its weights are the areas of those cells.


class _Laplacian:
    """The pseudo-inverse of B'B for a sparse difference matrix B. `weights` define the mean of a function."""

    def __init__(self, differences: sparse.csr_array, weights: np.ndarray) -> None:
        from scipy.sparse.csgraph import connected_components  # Scalar solves do without this import.

        matrix = sparse.csr_array(differences.T @ differences)
        diagonal = matrix.diagonal()
        count, labels = connected_components(matrix, directed=False)
        parts = sparse.csr_array(
            (np.ones(len(labels)), (np.arange(len(labels)), labels)), (len(labels), count)
        )
        # The constants on a connected part are in the null space, unless the part has a rim that fixes them.
        is_free = (
            abs(differences @ parts).sum(axis=0)
            <= _ROUNDING * (abs(differences) @ parts).max(axis=0).toarray().ravel()
        )
        self.constants = sparse.csr_array(parts[:, np.flatnonzero(is_free)])
        self.means = sparse.csr_array(
            sparse.diags_array(1 / (self.constants.T @ weights)) @ self.constants.T * weights
        )
        grounded = np.unique(labels, return_index=True)[1][is_free]
        shifts = np.finfo(float).eps * diagonal
        shifts[grounded] = diagonal[grounded]
        self._matrix = sparse.csc_array(matrix + sparse.diags_array(shifts))

    @cached_property
    def _factors(self) -> Any:
        from scipy.sparse.linalg import splu

        return splu(self._matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def solve(self, right: np.ndarray) -> np.ndarray:
        if right.dtype.kind == "c":
            return np.ascontiguousarray(self.solve(np.ascontiguousarray(right, complex).view(float))).view(
                complex
            )
        solution = self._factors.solve(right - self.means.T @ (self.constants.T @ right))
        return solution - self.constants @ (self.means @ solution)


class _Part:
    """Some of a field's currents, as the weighted values T z of a function z. This class takes them all."""

    laplacian: _Laplacian | None = None

    def __init__(self, field: Field, rows: slice) -> None:
        self.field = field  # That of z.
        self.rows = rows  # Of the system.
        self._sqrt_weights = np.sqrt(field.weights)[:, None]

    def expand(self, z: np.ndarray) -> np.ndarray:
        """T z."""
        return self._sqrt_weights * z

    def restrict(self, weighted: np.ndarray) -> np.ndarray:
        """The product with the transpose of T."""
        return self._sqrt_weights * weighted

    def recover(self, weighted: np.ndarray) -> np.ndarray:
        """The z for which T z is nearest to a current."""
        return weighted / self._sqrt_weights


class _Loops(_Part):
    laplacian: _Laplacian

    def __init__(self, current: CurrentField, rows: slice) -> None:
        super().__init__(current.stream_field, rows)
        self.differences = sparse.csr_array(sparse.diags_array(np.sqrt(current.weights)) @ current.loops)
        self.laplacian = _Laplacian(self.differences, self.field.weights)

    def expand(self, z: np.ndarray) -> np.ndarray:
        return times(self.differences, z)

    def restrict(self, weighted: np.ndarray) -> np.ndarray:
        return times(self.differences.T, weighted)

    def recover(self, weighted: np.ndarray) -> np.ndarray:
        return self.laplacian.solve(self.restrict(weighted))


class _Stars(_Part):
    laplacian: _Laplacian

    def __init__(self, current: CurrentField, rows: slice) -> None:
        super().__init__(current.charge_field, rows)
        self._areas = self.field.weights[:, None]
        self.differences = sparse.csr_array(sparse.diags_array(current.weights**-0.5) @ current.charges.T)
        self.laplacian = _Laplacian(self.differences, self.field.weights)

    def expand(self, z: np.ndarray) -> np.ndarray:
        return times(self.differences, self.laplacian.solve(self._areas * z))

    def restrict(self, weighted: np.ndarray) -> np.ndarray:
        return self._areas * self.laplacian.solve(times(self.differences.T, weighted))

    def recover(self, weighted: np.ndarray) -> np.ndarray:
        return times(self.differences.T, weighted) / self._areas


def _energy(system: System, rows: slice, currents: np.ndarray) -> complex:
    """The sum of x' A x over real columns x, which are given in the `rows` of one field."""
    columns = np.zeros((system.size, currents.shape[1]))
    columns[rows] = currents
    return complex((currents * system.apply(columns)[rows]).sum())


def _noise(rng: np.random.Generator, size: int) -> np.ndarray:
    return rng.choice([-1.0, 1.0], (size, constants.PROBES))


def _parts_of(system: System, field: Field, rows: slice, rng: np.random.Generator) -> list[_Part]:
    """The loops and stars of currents on which the operator is of the first kind; else the whole field."""
    if not isinstance(field, CurrentField) or not (field.loops.nnz and field.charges.nnz):
        return [_Part(field, rows)]
    loops, stars = _Loops(field, rows), _Stars(field, rows)
    quotients = []
    for part in (loops, stars):
        currents = part.differences @ _noise(rng, len(part.field.weights))
        quotients.append(_energy(system, rows, currents) / (currents**2).sum())
    on_loops, on_stars = quotients
    are_alike = (on_stars * np.conj(on_loops)).real >= 0 and abs(on_stars) <= _LARGEST_CONTRAST * abs(
        on_loops
    )
    return [_Part(field, rows)] if are_alike else [loops, stars]


class _ScalarOperator(Operator):
    """T' A T between the functions of all parts. It takes the constants, which T drops, to themselves."""

    def __init__(self, system: System, parts: Sequence[_Part], quotients: Sequence[complex]) -> None:
        self._system = system
        self._parts = parts
        self._quotients = quotients
        ends = np.cumsum([len(part.field.weights) for part in parts])
        self._splits = ends[:-1]
        self.shape = int(ends[-1]), int(ends[-1])
        self.dtype = np.dtype(complex)
        self.column_cost = system.operator.column_cost

    def expand(self, z: np.ndarray) -> np.ndarray:
        currents = np.zeros((self._system.size, z.shape[1]), np.result_type(z, float))
        for part, own in zip(self._parts, np.split(z, self._splits), strict=True):
            if own.any():
                currents[part.rows] += part.expand(own)
        return currents

    def restrict(self, weighted: np.ndarray) -> np.ndarray:
        return np.concatenate([part.restrict(weighted[part.rows]) for part in self._parts])

    def recover(self, weighted: np.ndarray) -> np.ndarray:
        return np.concatenate([part.recover(weighted[part.rows]) for part in self._parts])

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        assert not transposed
        image = self.restrict(self._system.apply(self.expand(columns))).astype(complex, copy=False)
        blocks = np.split(columns, self._splits), np.split(image, self._splits)
        for part, quotient, z, own in zip(self._parts, self._quotients, *blocks, strict=True):
            if part.laplacian is not None:
                mean = part.laplacian.constants @ (part.laplacian.means @ z)
                own += quotient * part.field.weights[:, None] * mean
        return image


class LoopsAndStars:
    """M^-1 = T B T' + R / q, where B is the `Multilevel` preconditioner of the scalar system T' A T.

    R projects onto the currents that are neither loops nor stars, and q is their Rayleigh quotient.
    """

    def __init__(self, system: System, parts: Sequence[_Part], activation: str, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self._system = system
        self._activation = activation
        self._seed = seed

        # Each scalar field is weighted so that its diagonal is about 1.
        quotients = []
        for part in parts:
            z = _noise(rng, len(part.field.weights)) / np.sqrt(part.field.weights[:, None])
            quotients.append(_energy(system, part.rows, part.expand(z)) / z.size or 1.0)
        fields = [
            replace(part.field, weights=part.field.weights * abs(quotient))
            for part, quotient in zip(parts, quotients, strict=True)
        ]
        self._operator = _ScalarOperator(system, parts, quotients)
        scalar = System(self._operator, fields, system.bandwidth, system.accuracy)
        self._sqrt_weights = scalar.sqrt_weights
        self._scalar = Multilevel(scalar, activation, seed)

        self._rests: list[tuple[slice, complex]] = []
        noise = _noise(rng, system.size)
        rest = self._rest(noise)
        for rows in system.slices:
            if (column_norms(rest[rows]) > _ROUNDING * column_norms(noise[rows])).any():
                self._rests.append((rows, _energy(system, rows, rest[rows]) / (rest[rows] ** 2).sum()))

    @property
    def neurons(self) -> int:
        return self._scalar.neurons

    @property
    def is_exact(self) -> bool:
        return self._scalar.is_exact and not self._rests

    @property
    def least_inverse_norm(self) -> float:
        return 1.0 if self.is_exact else constants.LEAST_INVERSE_NORM

    @cached_property
    def basis(self) -> NeuronBasis:
        """The vector neurons of the currents themselves, for solutions that are sums of neurons alone."""
        return NeuronBasis(self._system, self._activation, self._seed)

    def _rest(self, weighted: np.ndarray) -> np.ndarray:
        return weighted - self._operator.expand(self._operator.recover(weighted))

    def _working(self, weighted: np.ndarray) -> np.ndarray:
        return weighted.astype(self._system.working_type(weighted.dtype), copy=False)

    def apply(self, residual: np.ndarray) -> np.ndarray:
        z = self._scalar.apply(self._operator.restrict(residual) / self._sqrt_weights)
        currents = self._operator.expand(z / self._sqrt_weights)
        if self._rests:
            rest = self._rest(residual)
            for rows, quotient in self._rests:
                currents[rows] += rest[rows] / quotient
        return self._working(currents)

    def apply_to_operator_error(self, x: np.ndarray) -> np.ndarray:
        z = self._operator.recover(x)
        change = self._scalar.apply_to_operator_error(z * self._sqrt_weights) / self._sqrt_weights - z
        return self._working(x + self._operator.expand(change))

    def patience(self, columns: int) -> float:
        return self._scalar.patience(columns)

    def stronger(self) -> "LoopsAndStars | None":
        if (scalar := self._scalar.stronger()) is None:
            return None
        larger = copy(self)
        larger._scalar = scalar
        return larger

    def patches(self) -> np.ndarray:
        return np.zeros(self._system.size, np.int64)


def loops_and_stars(system: System, activation: str, seed: int) -> LoopsAndStars | None:
    """The preconditioner of a system that is of the first kind in a field of currents; None for any other."""
    rng = np.random.default_rng(seed)
    pairs = zip(system.fields, system.slices, strict=True)
    parts = [part for field, rows in pairs for part in _parts_of(system, field, rows, rng)]
    return LoopsAndStars(system, parts, activation, seed) if len(parts) > len(system.fields) else None

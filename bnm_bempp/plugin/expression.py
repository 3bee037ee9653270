"""Read one of bempp-cl's lazy operators as a sum of terms, without assembling what the tuned kernels know."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise
from math import inf, pi
from typing import Any, NamedTuple

from .._base.arguments import finite_number
from .._base.errors import BnmError, warn
from ..operators.algebra import Matrix, Operator
from ..operators.sampled.basis import Basis
from ..operators.space import Space
from . import internals
from .grids import SEAMS, grid_faults
from .shapes import is_vector
from .spaces import inverse_mass, mass_between, pair_of

NYQUIST = 2  # The fewest elements to a wavelength that can carry a wave.
# A kernel that decays needs the elements only for its quadrature, which holds to this many times the rate.
_DECAY_ALLOWANCE = 5
_IDENTITY = "l2_identity"
_KINDS = {
    "single_layer": "single",
    "double_layer": "double",
    "adjoint_double_layer": "adjoint",
    "hypersingular": "hypersingular",
}
_LAYERS = {
    f"{family}_{name}_boundary": (family, kind)
    for family in ("laplace", "helmholtz", "modified_helmholtz")
    for name, kind in _KINDS.items()
} | {f"maxwell_{kind}_field_boundary": ("maxwell", kind) for kind in ("electric", "magnetic")}


class OperatorSpaces(NamedTuple):
    """An operator's spaces: one of each for a single operator, and one for each block otherwise."""

    domains: tuple[Any, ...]
    ranges: tuple[Any, ...]
    duals: tuple[Any, ...]

    @property
    def shape(self) -> tuple[int, int]:
        return slices_of(self.duals)[-1].stop, slices_of(self.domains)[-1].stop


class Layer(NamedTuple):
    """A layer operator that the tuned kernels assemble."""

    test: Space | Basis  # Both are of one type.
    trial: Space | Basis
    k: complex
    kind: str  # The name of its weight in a `Form` or a `MaxwellForm`.


class Fallback(NamedTuple):
    """What must go through `weak_form()`, and why."""

    operator: Any
    reason: str


class Chain(NamedTuple):
    """A product of expressions."""

    factors: tuple["Expression", ...]


class Term(NamedTuple):
    """`weight` times `part`, whose first entry stands at `row` and `column`."""

    part: Layer | Fallback | Chain | Operator
    weight: complex = 1.0
    row: int = 0
    column: int = 0


class Expression(NamedTuple):
    shape: tuple[int, int]
    terms: list[Term]

    def leaves(self) -> Iterator[Layer | Fallback | Operator]:
        for term in self.terms:
            if isinstance(term.part, Chain):
                for factor in term.part.factors:
                    yield from factor.leaves()
            else:
                yield term.part


def consecutive_slices(lengths: Iterable[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(lengths, initial=0))]


def slices_of(spaces: Sequence[Any]) -> list[slice]:
    """Where the unknowns of each space stand among those of all."""
    return consecutive_slices(int(space.global_dof_count) for space in spaces)


def operator_spaces(operator: Any) -> OperatorSpaces:
    if internals.is_single(operator):
        return OperatorSpaces((operator.domain,), (operator.range,), (operator.dual_to_range,))
    if not internals.is_blocked(operator):
        raise BnmError(
            f"The operator is a {type(operator).__name__}; give a bempp-cl boundary operator or blocked "
            "operator itself, not its weak_form(). For potentials use bnm.potential or bnm.far_field."
        )
    sides = OperatorSpaces(operator.domain_spaces, operator.range_spaces, operator.dual_to_range_spaces)
    for name, spaces in (("row", sides.duals), ("column", sides.domains)):
        for number, space in enumerate(spaces):
            if space is None:
                raise BnmError(f"Block {name} {number} of the operator is empty; give it at least one block.")
    return sides


def _diagonal(blocks: Sequence[Operator]) -> Expression:
    terms = []
    row = column = 0
    for block in blocks:
        terms.append(Term(block, 1.0, row, column))
        row, column = row + block.shape[0], column + block.shape[1]
    return Expression((row, column), terms)


def _after_strong_form(left: Expression, right: Expression, sides: OperatorSpaces) -> Term:
    """`left` times the strong form of `right`, which has these `sides`."""
    inverse = _diagonal([inverse_mass(*pair) for pair in zip(sides.duals, sides.ranges, strict=True)])
    return Term(Chain((left, inverse, right)))


def tested_on_ranges(expression: Expression, sides: OperatorSpaces) -> Expression:
    """An expression whose solutions are those of the strong form, with rows tested on the range spaces."""
    masses = _diagonal([Matrix(mass_between(space, space)) for space in sides.ranges])
    return Expression((masses.shape[0], expression.shape[1]), [_after_strong_form(masses, expression, sides)])


def read_leaf(operator: Any, leaf: internals.Leaf) -> Layer | Fallback | Operator:
    """What a single boundary operator is. `operator` is anything with a `domain` and a `dual_to_range`."""
    if leaf.identifier not in (*_LAYERS, _IDENTITY):
        return Fallback(operator, leaf.identifier.removesuffix("_boundary"))
    if leaf.identifier == _IDENTITY:
        return Matrix(mass_between(operator.dual_to_range, operator.domain))
    family, kind = _LAYERS[leaf.identifier]
    pair = pair_of(operator.dual_to_range, operator.domain)
    if pair is None or is_vector(operator.domain) != (family == "maxwell"):
        return Fallback(operator, f"{leaf.identifier.removesuffix('_boundary')} on these spaces")
    options = [finite_number(option, "A wavenumber in the operator").real for option in leaf.options]
    k = complex(*options) * (1j if family == "modified_helmholtz" else 1)
    if kind == "electric" and not k:
        raise BnmError("The electric field operator divides by its wavenumber, which is 0; give another.")
    return Layer(pair[0], pair[1], k, kind)


def _check_layer(operator: Any, layer: Layer) -> None:
    """Refuse a grid on which the matrix of `operator` is not the one that the script means."""
    for space, double_layer in ((operator.dual_to_range, "adjoint"), (operator.domain, "double")):
        uses_normals = layer.kind in (double_layer, "hypersingular")
        if faults := [fault for fault in grid_faults(space) if uses_normals or fault == SEAMS]:
            raise BnmError(
                f"The grid is closed, but has {', and '.join(faults)}; mend it with "
                "bnm.load_mesh(grid).to_bempp(). If some normals are meant to point inward, then name "
                "their segments in the space's swapped_normals."
            )
    if (count := elements_per_wavelength(layer)) < NYQUIST:
        raise BnmError(
            f"The grid has {count:.2g} elements to a wavelength, and needs at least {NYQUIST}; "
            "refine it, or check its unit and the wavenumber."
        )


def _terms(operator: Any) -> list[Term]:
    match internals.structure(operator):
        case internals.Leaf() as leaf:
            part = read_leaf(operator, leaf)
            if isinstance(part, Layer):
                _check_layer(operator, part)
            return [Term(part)]
        case internals.Scaled(factor, inner):
            factor = finite_number(factor, "A factor in the operator")
            return [term._replace(weight=factor * term.weight) for term in _terms(inner)]
        case internals.Added(operators):
            return [term for inner in operators for term in _terms(inner)]
        case internals.Multiplied(left, right):
            return [_after_strong_form(_expression(left), _expression(right), operator_spaces(right))]
        case internals.Blocked(rows):
            terms = []
            top = 0
            for row in rows:
                left = 0
                for block in map(_expression, row):
                    terms += [
                        term._replace(row=top + term.row, column=left + term.column) for term in block.terms
                    ]
                    left += block.shape[1]
                top += block.shape[0]
            return terms
    if internals.is_readable():
        return [Term(Fallback(operator, f"this {type(operator).__name__}"))]
    versions = f"{internals.api().__version__} (they read those of {' and '.join(internals.VERSIONS)})"
    return [Term(Fallback(operator, f"the operators of bempp-cl {versions}"))]


def _expression(operator: Any) -> Expression:
    return Expression(operator_spaces(operator).shape, _terms(operator))


def _mean_cell_area(functions: Space | Basis) -> float:
    """Of the original grid, if the functions are on a barycentric one."""
    if isinstance(functions, Basis):
        return functions.pieces * float(functions.areas.mean())
    return functions.node_weights.sum() / len(functions.cells)


def elements_per_wavelength(layer: Layer) -> float:
    """How many edges of a typical element make up a wavelength, on the coarser side."""
    area = max(map(_mean_cell_area, (layer.test, layer.trial)))
    edge = (4 / 3**0.5 * area) ** 0.5
    rate = max(abs(layer.k.real), abs(layer.k.imag) / _DECAY_ALLOWANCE)
    return 2 * pi / (rate * edge) if rate else inf


def read(operator: Any) -> Expression:
    """The terms of `operator`, with one warning if any of them will be slow."""
    expression = _expression(operator)
    if reasons := dict.fromkeys(leaf.reason for leaf in expression.leaves() if isinstance(leaf, Fallback)):
        warn(
            f"The tuned kernels do not know {', '.join(reasons)}, so bempp-cl assembles that through "
            "weak_form(). This is slower, and the error of its quadrature is not counted."
        )
    return expression

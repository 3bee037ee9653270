"""Stand-ins for bempp-cl's assemblers of boundary operators, potentials and far fields."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, wraps
from typing import Any

import numpy as np
from bempp_cl import api
from bempp_cl.api.assembly.discrete_boundary_operator import SparseDiscreteBoundaryOperator
from bempp_cl.api.fmm.fmm_assembler import FmmAssembler
from bempp_cl.api.integration import gauss, triangle_gauss
from scipy import sparse

from ..._base.errors import BnmError
from ...neurons.constants import FINEST_ACCURACY
from ...operators.potentials import Potential
from ...operators.sampled.assembly import singular_part
from ...operators.sampled.basis import Basis
from ...operators.sampled.fields import maxwell_far_field, maxwell_potential
from ...operators.sampled.terms import MaxwellForm
from ...operators.space import Space
from .. import internals
from ..block_assembly import form_of
from ..expression import NYQUIST, Fallback, Layer, elements_per_wavelength, read_leaf
from ..grids import grid_faults
from ..receivers import Receivers
from ..shapes import is_vector
from ..spaces import basis_of, on_one_grid, scalar_space, share_grid
from .deferred import DeferredLayer, Quadrature
from .patching import DEFAULT_ACCURACY, STATE, Replacement, warn_once
from .weak_forms import LazyWeakForm, joined

# For each of bempp-cl's names: the equation, and the kind of layer.
_POTENTIALS = {
    f"{family}_{kind}_layer_potential": (family, kind)
    for family in ("laplace", "helmholtz", "modified_helmholtz", "helmholtz_far_field")
    for kind in ("single", "double")
} | {
    f"{family}_{kind}_field_potential": (family, kind)
    for family in ("maxwell", "maxwell_far_field")
    for kind in ("electric", "magnetic")
}
_DEFAULT_ORDER = 4  # bempp-cl's, of both its regular and its singular rules.
_GAIN_PER_ORDER = 5  # Each further order of the singular rules divides their error by about this.


def _hand_over(reason: object) -> None:
    warn_once(f"bnm.enable() leaves this to bempp-cl, at its own speed: {str(reason).rstrip('.')}.")


def _dtype(descriptor: Any, single: bool) -> np.dtype:
    return np.result_type(np.float32 if single else np.float64, 1j if descriptor.is_complex else 1.0)


def _quadrature(parameters: Any, accuracy: float) -> Quadrature:
    """bempp-cl's own rules, unless `accuracy` asks for more than they give by default.

    A script that raises the orders gets a finer compression too.
    """
    orders = parameters.quadrature.regular, parameters.quadrature.singular
    triangle_gauss.rule(orders[0])  # These raise bempp-cl's own error for an order that it does not have.
    gauss.rule(orders[1])
    finest = accuracy
    if max(orders) > _DEFAULT_ORDER:
        finest = min(accuracy, DEFAULT_ACCURACY / _GAIN_PER_ORDER ** (max(orders) - _DEFAULT_ORDER))
    return Quadrature(orders if accuracy >= DEFAULT_ACCURACY else None, max(finest, FINEST_ACCURACY))


def _weak_form(assembler: Any, descriptor: Any, single: bool) -> LazyWeakForm | None:
    """The weak form of `descriptor`, or None if bempp-cl must assemble it."""
    if STATE.accuracy is None:  # A script may have kept the stand-in past `disable`.
        return None
    try:
        layer = read_leaf(assembler, internals.Leaf(descriptor.identifier, tuple(descriptor.options)))
    except BnmError as error:
        layer = Fallback(assembler, str(error))
    if not isinstance(layer, Layer):
        _hand_over(layer.reason if isinstance(layer, Fallback) else descriptor.identifier)
        return None
    for space in (assembler.domain, assembler.dual_to_range):
        if faults := grid_faults(space):
            warn_once(
                f"The grid is closed, but has {', and '.join(faults)}. The operators are bempp-cl's for that "
                "grid; if it is not meant, mend it with bnm.load_mesh(grid).to_bempp()."
            )
    if elements_per_wavelength(layer) < NYQUIST:
        warn_once(
            "The grid has under two elements to a wavelength. The operators are bempp-cl's for "
            "that grid, which cannot carry the wave; refine it, or check its unit and the wavenumber."
        )
    quadrature = _quadrature(assembler.parameters, STATE.accuracy)
    return LazyWeakForm(DeferredLayer(layer, quadrature), _dtype(descriptor, single))


def _dense_assembly(original: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(original)
    def assemble(self: Any, operator_descriptor: Any, *args: Any, **kwargs: Any) -> Any:
        promoted = self.parameters.assembly.always_promote_to_double
        weak = _weak_form(
            self, operator_descriptor, operator_descriptor.precision == "single" and not promoted
        )
        return original(self, operator_descriptor, *args, **kwargs) if weak is None else weak

    return assemble


def _fmm_assembly(original: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(original)
    def assemble(self: Any, operator_descriptor: Any, *args: Any, **kwargs: Any) -> Any:
        if (weak := _weak_form(self, operator_descriptor, single=False)) is not None:
            return weak
        if not api.check_for_fmm():
            raise ValueError('This operator needs Exafmm for assembler="fmm"; install it, or use "dense".')
        return original(self, operator_descriptor, *args, **kwargs)

    return assemble


def _singular_assembly(original: Callable[..., Any]) -> Callable[..., Any]:
    """bempp-cl's assembler of the diagonal takes it from this one."""

    @wraps(original)
    def assemble(self: Any, operator_descriptor: Any, *args: Any, **kwargs: Any) -> Any:
        leaf = internals.Leaf(operator_descriptor.identifier, tuple(operator_descriptor.options))
        layer = None
        if STATE.accuracy is not None and share_grid(self.dual_to_range, self.domain):
            with suppress(BnmError):
                layer = read_leaf(self, leaf)
        if not isinstance(layer, Layer):
            return original(self, operator_descriptor, *args, **kwargs)
        order = self.parameters.quadrature.singular
        gauss.rule(order)  # This raises bempp-cl's own error for an order that it does not have.
        test, trial = map(basis_of, on_one_grid(self.dual_to_range, self.domain))
        matrix = singular_part(test, trial, form_of(layer), order)
        dtype = _dtype(operator_descriptor, single=False)
        return SparseDiscreteBoundaryOperator(sparse.csr_matrix(matrix, dtype=dtype))

    return assemble


def _fmm_without_exafmm(original: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(original)
    def create(
        domain: Any, dual_to_range: Any, identifier: str, parameters: Any, *args: Any, **kw: Any
    ) -> Any:
        if identifier == "fmm":
            return FmmAssembler(domain, dual_to_range, parameters)
        return original(domain, dual_to_range, identifier, parameters, *args, **kw)

    return create


def _joining_sums(original: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(original)
    def add(self: Any, other: Any) -> Any:
        return joined(original(self, other))

    return add


class _PotentialEvaluator:
    """What bempp-cl's `PotentialAssembler` asks of an implementation."""

    def __init__(
        self,
        read_space: Callable[[], Space | Basis],
        points: np.ndarray,
        descriptor: Any,
        quadrature: Quadrature,
        theirs: Callable[[], Any],
    ) -> None:
        """`read_space` gives the space at each product, and `theirs` makes bempp-cl's evaluator."""
        family, self._kind = _POTENTIALS[descriptor.identifier]
        self._read_space = read_space
        self._theirs = cache(theirs)
        self._order = quadrature.orders[0] if quadrature.orders else None
        self._dtype = _dtype(descriptor, descriptor.precision == "single")
        self._points = np.array(points.T, float, order="C")
        self._k = complex(*descriptor.options) * (1j if family == "modified_helmholtz" else 1)
        self._receivers = None
        if not family.endswith("far_field"):
            self._receivers = Receivers(self._points, self._k, quadrature.accuracy, self._order)

    def _far_field(self, space: Space, single: np.ndarray, double: np.ndarray) -> np.ndarray:
        """bempp-cl drops the imaginary part of k from the phase, and takes directions at their own length."""
        longest = np.linalg.norm(self._points, axis=1).max(initial=0) or 1.0
        potential = Potential(space, single, double, self._k.real * longest, FINEST_ACCURACY)
        return potential.far(self._points / longest, self._order)

    def _values(self, space: Space | Basis, coefficients: np.ndarray) -> np.ndarray:
        """(points, components)"""
        none = np.zeros(1)
        if isinstance(space, Basis):
            form = MaxwellForm(self._k, **{self._kind: 1})
            layers = space.space, space.fields(coefficients), none
            if self._receivers is None:
                return maxwell_far_field(form, self._points, self._far_field(*layers))
            return maxwell_potential(form, self._receivers.potential(*layers, gradient=True))
        density = space.scatter(coefficients)
        layers = (space, none, density) if self._kind == "double" else (space, density, none)
        evaluate = self._far_field if self._receivers is None else self._receivers.potential
        return evaluate(*layers)[:, None]

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        """The values (components, points) for the coefficients `x`."""
        try:
            space = self._read_space()
        except BnmError as error:
            _hand_over(error)
            return self._theirs().evaluate(x)
        if np.size(x) != space.size:
            raise ValueError(f"The function has {np.size(x)} coefficients, and the space {space.size}.")
        values = self._values(space, np.ravel(x))
        return (values if self._dtype.kind == "c" else values.real).T.astype(self._dtype, order="C")


def _not_covered(space: Any, points: np.ndarray, descriptor: Any) -> str | None:
    """What keeps this package from evaluating a potential, if anything does."""
    if descriptor.identifier not in _POTENTIALS:
        return descriptor.identifier
    if is_vector(space) != descriptor.identifier.startswith("maxwell"):
        return f"{descriptor.identifier} on this space"
    is_real_array = points.ndim == 2 and len(points) == 3 and points.dtype.kind in "fiu"
    if not is_real_array or not np.isfinite(points).all():
        return "points that are not a finite real array (3, N)"
    divides_by_zero = "electric" in descriptor.identifier and not any(descriptor.options)
    if not np.isfinite(descriptor.options).all() or np.iscomplex(descriptor.options).any() or divides_by_zero:
        return f"the wavenumber {descriptor.options}"
    return None


def _potential_selection(original: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(original)
    def select(
        space: Any,
        points: Any,
        operator_descriptor: Any,
        device_interface: Any,
        assembler: Any,
        parameters: Any,
    ) -> Any:
        theirs = partial(
            original, space, points, operator_descriptor, device_interface, assembler, parameters
        )
        if assembler not in ("dense", "fmm") or STATE.accuracy is None:
            return theirs()
        if reason := _not_covered(space, np.asarray(points), operator_descriptor):
            _hand_over(reason)
            return theirs()
        quadrature = _quadrature(api.assign_parameters(parameters), STATE.accuracy)
        read_space: Callable[[], Any] = partial(basis_of if is_vector(space) else scalar_space, space)
        # bempp-cl's OpenCL kernels copy the grid now, and its Numba kernels read it at each product.
        if (device_interface or api.DEFAULT_DEVICE_INTERFACE) == "opencl":
            read_space = cache(read_space)
        try:
            read_space()
        except BnmError as error:
            _hand_over(error)
            return theirs()
        return _PotentialEvaluator(read_space, np.asarray(points), operator_descriptor, quadrature, theirs)

    return select


_ASSEMBLER = "bempp_cl.api.assembly.assembler"
_ASSEMBLE = "self operator_descriptor device_interface precision args kwargs"
REPLACEMENTS = [
    Replacement("bempp_cl.core.dense_assembler", "DenseAssembler.assemble", _dense_assembly, _ASSEMBLE),
    Replacement("bempp_cl.api.fmm.fmm_assembler", "FmmAssembler.assemble", _fmm_assembly, _ASSEMBLE),
    Replacement(
        "bempp_cl.core.singular_assembler", "SingularAssembler.assemble", _singular_assembly, _ASSEMBLE
    ),
    Replacement(
        _ASSEMBLER,
        "_create_assembler",
        _fmm_without_exafmm,
        "domain dual_to_range identifier parameters device_interface",
    ),
    Replacement(
        _ASSEMBLER,
        "select_potential_implementation",
        _potential_selection,
        "space points operator_descriptor device_interface assembler parameters",
    ),
    Replacement(
        "bempp_cl.api.assembly.discrete_boundary_operator",
        "_DiscreteOperatorBase.__add__",
        _joining_sums,
        "self other",
    ),
]

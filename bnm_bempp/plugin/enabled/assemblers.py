"""Stand-ins for bempp-cl's assemblers of boundary operators, potentials and far fields."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from bempp_cl.api.fmm.fmm_assembler import FmmAssembler

from ..._base.errors import BnmError
from ...operators.potentials import Potential
from ...operators.space import Space
from ...solver.fitting import field_accuracy
from .. import internals
from ..expression import NYQUIST, Fallback, Layer, elements_per_wavelength, read_leaf
from ..grids import grid_faults
from ..spaces import space_of
from .deferred import DeferredLayer
from .patching import STATE, Replacement, warn_once
from .weak_forms import LazyWeakForm, joined

_POTENTIALS = {
    f"{family}_{name}_layer_potential": (family, name == "double")
    for family in ("laplace", "helmholtz", "modified_helmholtz", "helmholtz_far_field")
    for name in ("single", "double")
}


def _hand_over(reason: object) -> None:
    warn_once(f"bnm.enable() leaves this to bempp-cl, at its own speed: {str(reason).rstrip('.')}.")


def _dtype(descriptor: Any, single: bool) -> np.dtype:
    return np.result_type(np.float32 if single else np.float64, 1j if descriptor.is_complex else 1.0)


def _weak_form(assembler: Any, descriptor: Any, single: bool) -> LazyWeakForm | None:
    """None for what bempp-cl must assemble."""
    if STATE.accuracy is None:  # Someone kept the stand-in.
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
            "The grid has under two elements for each length 2 pi / |k|. The operators are bempp-cl's for "
            "that grid, which cannot carry the wave; refine it, or check its unit and the wavenumber."
        )
    return LazyWeakForm(DeferredLayer(layer, STATE.accuracy), _dtype(descriptor, single))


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
        if not internals.api().check_for_fmm():
            raise ValueError('This operator needs Exafmm for assembler="fmm"; install it, or use "dense".')
        return original(self, operator_descriptor, *args, **kwargs)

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

    def __init__(self, space: Space, points: np.ndarray, descriptor: Any, accuracy: float) -> None:
        family, self._double = _POTENTIALS[descriptor.identifier]
        self._space, self._points = space, np.array(points.T, float, order="C")
        self._k = complex(*descriptor.options) * (1j if family == "modified_helmholtz" else 1)
        self._accuracy = field_accuracy(accuracy)
        self._dtype = _dtype(descriptor, descriptor.precision == "single")
        self._far = family == "helmholtz_far_field"
        if self._far:  # bempp-cl drops the imaginary part of k, and takes directions at their own length.
            longest = np.linalg.norm(self._points, axis=1).max(initial=0) or 1.0
            self._k, self._points = self._k.real * longest, self._points / longest

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        """(1, points), for the coefficients `x`."""
        if np.size(x) != self._space.size:
            raise ValueError(f"The function has {np.size(x)} coefficients, and the space {self._space.size}.")
        density, none = self._space.scatter(x), np.zeros(1)
        single, double = (none, density) if self._double else (density, none)
        potential = Potential(self._space, single, double, self._k, self._accuracy)
        values = potential.far(self._points) if self._far else potential.at(self._points)
        return (values if self._dtype.kind == "c" else values.real).astype(self._dtype)[None]


def _potential_evaluator(space: Any, points: Any, descriptor: Any, accuracy: float) -> _PotentialEvaluator:
    """Raises `BnmError` with what is not covered."""
    if descriptor.identifier not in _POTENTIALS:
        raise BnmError(descriptor.identifier)
    if (own := space_of(space)) is None:
        raise BnmError("a space other than P1, DP0 and DP1")
    points = np.asarray(points)
    if (
        points.ndim != 2
        or len(points) != 3
        or points.dtype.kind not in "fiu"
        or not np.isfinite(points).all()
    ):
        raise BnmError("points that are not a finite real array (3, N)")
    if not np.isfinite(descriptor.options).all() or np.iscomplex(descriptor.options).any():
        raise BnmError(f"the wavenumber {descriptor.options}")
    return _PotentialEvaluator(own, points, descriptor, accuracy)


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
        if assembler in ("dense", "fmm") and STATE.accuracy is not None:
            try:
                return _potential_evaluator(space, points, operator_descriptor, STATE.accuracy)
            except BnmError as error:
                _hand_over(error)
        return original(space, points, operator_descriptor, device_interface, assembler, parameters)

    return select


_ASSEMBLER = "bempp_cl.api.assembly.assembler"
_ASSEMBLE = "self operator_descriptor device_interface precision args kwargs"
REPLACEMENTS = [
    Replacement("bempp_cl.core.dense_assembler", "DenseAssembler.assemble", _dense_assembly, _ASSEMBLE),
    Replacement("bempp_cl.api.fmm.fmm_assembler", "FmmAssembler.assemble", _fmm_assembly, _ASSEMBLE),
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

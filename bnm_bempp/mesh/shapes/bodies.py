"""Surfaces of simple bodies, meshed from their CAD models."""

from collections.abc import Sequence

import numpy as np

from ..._base.errors import BnmError
from ..cad.make import make
from ..cad.recipe import Recipe
from ..checks import arrays
from ..mesh import Mesh

_Triple = Sequence[float]
_ORIGIN = (0.0, 0.0, 0.0)


def _three(values: _Triple, name: str) -> tuple[float, ...]:
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape != (3,) or not np.isfinite(array).all():
        raise BnmError(f"{name} is {values!r}; give three finite numbers, in metres.")
    return tuple(array.tolist())


def _lengths(**named: float) -> tuple[float, ...]:
    return tuple(arrays.checked_length(value, name) for name, value in named.items())


def _three_lengths(values: _Triple, name: str) -> tuple[float, ...]:
    return tuple(arrays.checked_length(value, f"One of the {name}") for value in _three(values, name))


def _shape(kind: str, lengths: tuple[float, ...], size: float, order: int, center: _Triple) -> Mesh:
    size, order = arrays.checked_length(size, "size"), arrays.checked_order(order)
    scale = 2.0 ** round(np.log2(max(lengths)))  # OpenCASCADE's tolerances suit a body of about 1.
    return make(Recipe(kind, lengths, f"the {kind}", scale, size, order, 6, center=_three(center, "center")))


def sphere(radius: float = 1.0, size: float = 0.2, order: int = 1, *, center: _Triple = _ORIGIN) -> Mesh:
    """A sphere."""
    return _shape("sphere", _lengths(radius=radius), size, order, center)


def ellipsoid(
    semi_axes: _Triple = (1.0, 0.75, 0.5), size: float = 0.2, order: int = 1, *, center: _Triple = _ORIGIN
) -> Mesh:
    """An ellipsoid with these semi-axes along x, y and z."""
    return _shape("ellipsoid", _three_lengths(semi_axes, "semi_axes"), size, order, center)


def spheroid(
    polar_radius: float = 1.0,
    equatorial_radius: float = 0.5,
    size: float = 0.2,
    order: int = 1,
    *,
    center: _Triple = _ORIGIN,
) -> Mesh:
    """An ellipsoid of revolution about z."""
    polar, equatorial = _lengths(polar_radius=polar_radius, equatorial_radius=equatorial_radius)
    return ellipsoid((equatorial, equatorial, polar), size, order, center=center)


def box(
    lengths: _Triple = (1.0, 1.0, 1.0), size: float = 0.2, order: int = 1, *, center: _Triple = _ORIGIN
) -> Mesh:
    """A box with these edges along x, y and z. Patches: xmin, xmax, ymin, ymax, zmin, zmax."""
    return _shape("box", _three_lengths(lengths, "lengths"), size, order, center)


def cylinder(
    radius: float = 0.5, height: float = 1.0, size: float = 0.2, order: int = 1, *, center: _Triple = _ORIGIN
) -> Mesh:
    """A closed cylinder along z. Patches: bottom, side, top."""
    return _shape("cylinder", _lengths(radius=radius, height=height), size, order, center)


def torus(
    radius: float = 1.0,
    tube_radius: float = 0.4,
    size: float = 0.2,
    order: int = 1,
    *,
    center: _Triple = _ORIGIN,
) -> Mesh:
    """A ring round z; `radius` reaches to the middle of its tube."""
    lengths = _lengths(radius=radius, tube_radius=tube_radius)
    if tube_radius >= radius:
        raise BnmError(f"tube_radius is {tube_radius:g} m; make it less than the radius, {radius:g} m.")
    return _shape("torus", lengths, size, order, center)


def disc(radius: float = 1.0, size: float = 0.2, order: int = 1, *, center: _Triple = _ORIGIN) -> Mesh:
    """An open disc without thickness, with its normal along +z, for use as a screen. Patch: disc."""
    return _shape("disc", _lengths(radius=radius), size, order, center)


def cup(
    radius: float = 0.5,
    height: float = 1.0,
    thickness: float = 0.05,
    size: float = 0.2,
    order: int = 1,
    *,
    center: _Triple = _ORIGIN,
) -> Mesh:
    """A hollow cylinder of this outer radius and height, open toward +z. Patches: outside, inside, rim."""
    lengths = _lengths(radius=radius, height=height, thickness=thickness)
    if thickness >= min(radius, height):
        raise BnmError(f"thickness is {thickness:g} m; make it less than the radius and the height.")
    return _shape("cup", lengths, size, order, center)

"""Surfaces of simple bodies, meshed from their CAD models."""

import numpy as np

from ..._base.errors import BnmError
from .. import arguments
from ..arguments import Coordinates
from ..cad.make import make
from ..cad.recipe import Recipe
from ..mesh import Mesh

_ORIGIN = (0.0, 0.0, 0.0)
_PER_CIRCLE = 6  # The fewest cells round a full turn: low, so that `size` decides wherever it can.


def _three(values: Coordinates, name: str) -> tuple[float, ...]:
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape != (3,) or not np.isfinite(array).all():
        raise BnmError(f"{name} is {values!r}; give three finite numbers, in metres.")
    return tuple(array.tolist())


def _lengths(**named: float) -> tuple[float, ...]:
    return tuple(arguments.checked_length(value, name) for name, value in named.items())


def _three_lengths(values: Coordinates, name: str) -> tuple[float, ...]:
    return tuple(arguments.checked_length(value, f"One of the {name}") for value in _three(values, name))


def _shape(kind: str, lengths: tuple[float, ...], size: float, order: int, center: Coordinates) -> Mesh:
    size, order = arguments.checked_length(size, "size"), arguments.checked_order(order)
    scale = 2.0 ** round(np.log2(max(lengths)))  # OpenCASCADE's tolerances suit a body of about 1.
    return make(
        Recipe(kind, lengths, f"the {kind}", scale, size, order, _PER_CIRCLE, center=_three(center, "center"))
    )


def sphere(radius: float = 1.0, size: float = 0.2, order: int = 1, *, center: Coordinates = _ORIGIN) -> Mesh:
    """A sphere.

    Args:
        radius: In metres.
        size: The length of a cell's edge, in metres. Cells are smaller where six would not go round a curve.
        order: The order of the triangles, 1 (flat) to 6. All nodes lie on the true surface.
        center: The middle of the bounding box, (x, y, z) in metres.

    Returns:
        A closed `Mesh` without patches.
    """
    return _shape("sphere", _lengths(radius=radius), size, order, center)


def ellipsoid(
    semi_axes: Coordinates = (1.0, 0.75, 0.5),
    size: float = 0.2,
    order: int = 1,
    *,
    center: Coordinates = _ORIGIN,
) -> Mesh:
    """An ellipsoid.

    Args:
        semi_axes: Along x, y and z, in metres.
        size: The length of a cell's edge, in metres. Cells are smaller where six would not go round a curve.
        order: The order of the triangles, 1 (flat) to 6. All nodes lie on the true surface.
        center: The middle of the bounding box, (x, y, z) in metres.

    Returns:
        A closed `Mesh` without patches.
    """
    return _shape("ellipsoid", _three_lengths(semi_axes, "semi_axes"), size, order, center)


def spheroid(
    polar_radius: float = 1.0,
    equatorial_radius: float = 0.5,
    size: float = 0.2,
    order: int = 1,
    *,
    center: Coordinates = _ORIGIN,
) -> Mesh:
    """An ellipsoid of revolution about z.

    Args:
        polar_radius: The semi-axis along z, in metres.
        equatorial_radius: The semi-axes along x and y, in metres.
        size: The length of a cell's edge, in metres. Cells are smaller where six would not go round a curve.
        order: The order of the triangles, 1 (flat) to 6. All nodes lie on the true surface.
        center: The middle of the bounding box, (x, y, z) in metres.

    Returns:
        A closed `Mesh` without patches.
    """
    polar, equatorial = _lengths(polar_radius=polar_radius, equatorial_radius=equatorial_radius)
    return ellipsoid((equatorial, equatorial, polar), size, order, center=center)


def box(
    lengths: Coordinates = (1.0, 1.0, 1.0),
    size: float = 0.2,
    order: int = 1,
    *,
    center: Coordinates = _ORIGIN,
) -> Mesh:
    """A box.

    Args:
        lengths: Its edges along x, y and z, in metres.
        size: The length of a cell's edge, in metres. Cells are smaller where six would not go round a curve.
        order: The order of the triangles, 1 (flat) to 6. All nodes lie on the true surface.
        center: The middle of the bounding box, (x, y, z) in metres.

    Returns:
        A closed `Mesh` with the patches xmin, xmax, ymin, ymax, zmin and zmax.
    """
    return _shape("box", _three_lengths(lengths, "lengths"), size, order, center)


def cylinder(
    radius: float = 0.5,
    height: float = 1.0,
    size: float = 0.2,
    order: int = 1,
    *,
    center: Coordinates = _ORIGIN,
) -> Mesh:
    """A cylinder along z.

    Args:
        radius: In metres.
        height: In metres.
        size: The length of a cell's edge, in metres. Cells are smaller where six would not go round a curve.
        order: The order of the triangles, 1 (flat) to 6. All nodes lie on the true surface.
        center: The middle of the bounding box, (x, y, z) in metres.

    Returns:
        A closed `Mesh` with the patches bottom, side and top.
    """
    return _shape("cylinder", _lengths(radius=radius, height=height), size, order, center)


def torus(
    radius: float = 1.0,
    tube_radius: float = 0.4,
    size: float = 0.2,
    order: int = 1,
    *,
    center: Coordinates = _ORIGIN,
) -> Mesh:
    """A ring round z.

    Args:
        radius: From the axis to the middle of the tube, in metres.
        tube_radius: In metres; less than `radius`.
        size: The length of a cell's edge, in metres. Cells are smaller where six would not go round a curve.
        order: The order of the triangles, 1 (flat) to 6. All nodes lie on the true surface.
        center: The middle of the bounding box, (x, y, z) in metres.

    Returns:
        A closed `Mesh` without patches.
    """
    lengths = _lengths(radius=radius, tube_radius=tube_radius)
    if tube_radius >= radius:
        raise BnmError(f"tube_radius is {tube_radius:g} m; make it less than the radius, {radius:g} m.")
    return _shape("torus", lengths, size, order, center)


def disc(radius: float = 1.0, size: float = 0.2, order: int = 1, *, center: Coordinates = _ORIGIN) -> Mesh:
    """A disc without thickness, with its normal along +z, for use as a screen.

    Args:
        radius: In metres.
        size: The length of a cell's edge, in metres. Cells are smaller where six would not go round a curve.
        order: The order of the triangles, 1 (flat) to 6. All nodes lie on the true surface.
        center: The middle of the bounding box, (x, y, z) in metres.

    Returns:
        An open `Mesh` with the patch disc.
    """
    return _shape("disc", _lengths(radius=radius), size, order, center)


def cup(
    radius: float = 0.5,
    height: float = 1.0,
    thickness: float = 0.05,
    size: float = 0.2,
    order: int = 1,
    *,
    center: Coordinates = _ORIGIN,
) -> Mesh:
    """A hollow cylinder with a floor, open toward +z.

    Args:
        radius: The outer radius, in metres.
        height: The outer height, in metres.
        thickness: Of the wall and the floor, in metres; less than the radius and the height.
        size: The length of a cell's edge, in metres. Cells are smaller where six would not go round a curve.
        order: The order of the triangles, 1 (flat) to 6. All nodes lie on the true surface.
        center: The middle of the bounding box, (x, y, z) in metres.

    Returns:
        A closed `Mesh` with the patches outside, inside and rim.
    """
    lengths = _lengths(radius=radius, height=height, thickness=thickness)
    if thickness >= min(radius, height):
        raise BnmError(f"thickness is {thickness:g} m; make it less than the radius and the height.")
    return _shape("cup", lengths, size, order, center)

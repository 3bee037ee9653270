"""The models of `shapes`. Each builds itself round the origin, and returns the faces of its patches."""

import math

from . import gmsh, tags

occ = gmsh.model.occ
Faces = dict[str, list[int]]


def _faces_along(axis: int) -> list[int]:
    """All faces, in the order of their centres along an axis."""
    occ.synchronize()
    return sorted(tags(2), key=lambda face: occ.getCenterOfMass(2, face)[axis])


def sphere(radius: float) -> Faces:
    occ.addSphere(0, 0, 0, radius)
    return {}


def ellipsoid(a: float, b: float, c: float) -> Faces:
    """A unit sphere, stretched, with its poles on the axis that differs most from the other two."""
    body = [(3, occ.addSphere(0, 0, 0, 1))]
    polar_axis = min((abs(a - b), 2), (abs(b - c), 0), (abs(a - c), 1))[1]
    if polar_axis != 2:
        occ.rotate(body, 0, 0, 0, polar_axis, 1 - polar_axis, 0, math.pi / 2)
    occ.dilate(body, 0, 0, 0, a, b, c)
    return {}


def box(x: float, y: float, z: float) -> Faces:
    occ.addBox(-x / 2, -y / 2, -z / 2, x, y, z)
    return {
        f"{letter}{end}": [_faces_along(axis)[index]]
        for axis, letter in enumerate("xyz")
        for end, index in (("min", 0), ("max", -1))
    }


def cylinder(radius: float, height: float) -> Faces:
    occ.addCylinder(0, 0, -height / 2, 0, 0, height, radius)
    return {name: [face] for name, face in zip(("bottom", "side", "top"), _faces_along(2), strict=True)}


def torus(radius: float, tube_radius: float) -> Faces:
    occ.addTorus(0, 0, 0, radius, tube_radius)
    return {}


def disc(radius: float) -> Faces:
    return {"disc": [occ.addDisk(0, 0, 0, radius, radius)]}


def cup(radius: float, height: float, thickness: float) -> Faces:
    outer = occ.addCylinder(0, 0, -height / 2, 0, 0, height, radius)
    inner = occ.addCylinder(0, 0, thickness - height / 2, 0, 0, height, radius - thickness)
    occ.cut([(3, outer)], [(3, inner)])
    *walls, rim = _faces_along(2)
    inside = [face for face in walls if occ.getBoundingBox(2, face)[2] > (thickness - height) / 2]
    return {"outside": [face for face in walls if face not in inside], "inside": inside, "rim": [rim]}

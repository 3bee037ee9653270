"""Choose quadrature rules, and map their points onto elements.

A `table` holds shape functions and their two derivatives at a rule's points: (points, 3, nodes). A flat
element in lanes is the case of three nodes; its normal and tangents are stored for its first point only.
"""

from typing import Any

from ..._base.compile import helper, inline
from .lanes import along, cross, dot, minus, put, put_vector, root, scaled, spread, vector
from .triangles import combine, length

# The rows of a placed point. The tangents are divided by the Jacobian, and reversed with the normal.
POSITION = 0
WEIGHT = 3
NORMAL = 4
FIRST_TANGENT = 7
SECOND_TANGENT = 10
POINT_ROWS = 13


@inline
def _put_frame(placed: Any, index: int, by_u: Any, by_v: Any, sign: Any) -> Any:
    """Store the normal and the tangents, and return the Jacobian."""
    normal = cross(by_u, by_v)
    squared = dot(normal, normal)
    inverse = 1.0 / root(squared)
    put_vector(placed, index, NORMAL, scaled(normal, sign * inverse))
    put_vector(placed, index, FIRST_TANGENT, scaled(by_u, sign * inverse))
    put_vector(placed, index, SECOND_TANGENT, scaled(by_v, sign * inverse))
    return squared * inverse


@helper
def place(nodes: Any, sign: Any, table: Any, weights: Any, placed: Any) -> None:
    """Map a rule onto elements with `nodes` (nodes, 3, lanes), into `placed` (points, POINT_ROWS, lanes)."""
    if len(nodes) == 3:
        origin = vector(nodes, 0, 0)
        by_u, by_v = minus(vector(nodes, 1, 0), origin), minus(vector(nodes, 2, 0), origin)
        jacobian = _put_frame(placed, 0, by_u, by_v, sign)
        for q in range(len(table)):
            put_vector(placed, q, POSITION, along(along(origin, table[q, 0, 1], by_u), table[q, 0, 2], by_v))
            put(placed, (q, WEIGHT), jacobian * weights[q])
        return
    zero = spread(nodes, 0)
    for q in range(len(table)):
        x = by_u = by_v = (zero, zero, zero)
        for b in range(len(nodes)):
            node = vector(nodes, b, 0)
            x = along(x, table[q, 0, b], node)
            by_u, by_v = along(by_u, table[q, 1, b], node), along(by_v, table[q, 2, b], node)
        put_vector(placed, q, POSITION, x)
        put(placed, (q, WEIGHT), _put_frame(placed, q, by_u, by_v, sign) * weights[q])


@inline
def choose_rule(gauss: Any, separation: float, radius: float) -> int:
    """The first rule of a `rules.GaussRules` that suits an element of this radius at this separation."""
    last = len(gauss.separations) - 1
    rule = 0
    while rule < last and (separation < gauss.separations[rule] or radius > gauss.radii[rule]):
        rule += 1
    return rule


@helper
def frame_at(shapes: Any, nodes: Any, sign: float) -> Any:
    """The position, unit normal, Jacobian and two tangents of one element, at one point's row of a table."""
    by_u, by_v = combine(shapes[1], nodes), combine(shapes[2], nodes)
    normal = cross(by_u, by_v)
    jacobian = length(normal)
    return combine(shapes[0], nodes), scaled(normal, sign / jacobian), jacobian, by_u, by_v

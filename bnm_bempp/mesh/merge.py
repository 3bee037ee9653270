"""`merge`: several parts become one mesh."""

from collections.abc import Sequence
from dataclasses import replace

from .._base.errors import BnmError
from .cad.assembly import merged_recipe
from .cad.make import make
from .joining import join, raise_order
from .mesh import Mesh, draft_of, rebuilt, recipe_of, redrafted
from .shapes.curves import make_curve


def _require_parts(meshes: Sequence[object]) -> None:
    dims = set()
    for position, mesh in enumerate(meshes, 1):
        if not isinstance(mesh, Mesh):
            cure = "unpack it, as in merge(*parts)" if isinstance(mesh, list | tuple) else "use load_mesh"
            raise BnmError(f"Part {position} is a {type(mesh).__name__}, not a Mesh; {cure}.")
        dims.add(mesh.dim)
    if len(dims) > 1:
        raise BnmError("Some of the parts are 2D and some 3D; merge only curves, or only surfaces.")


def _checked_names(names: object, count: int) -> tuple[str, ...]:
    if names is None:
        return ()
    given = tuple(names) if isinstance(names, Sequence) and not isinstance(names, str) else ()
    if (
        not all(isinstance(name, str) and name for name in given)
        or not len(given) == len(set(given)) == count
    ):
        raise BnmError(
            f"names is {names!r}; give a list with a different name for each part: {count} in all."
        )
    return given


def _remade(mesh: Mesh, order: int) -> Mesh:
    """The part at this order, if it has a CAD model that is its true shape."""
    recipe = recipe_of(mesh)
    if recipe is None or mesh.order == order or not mesh.smooth:
        return mesh
    recipe = replace(recipe, order=order)
    return make(recipe) if mesh.dim == 3 else make_curve(recipe)


def _raised(mesh: Mesh, order: int) -> Mesh:
    """The very same surface, in cells of this order."""
    if mesh.order == order:
        return mesh
    draft = draft_of(mesh)
    raise_order(draft, order)
    return redrafted(mesh, draft)


def merge(mesh: Mesh, *others: Mesh, names: Sequence[str] | None = None) -> Mesh:
    """Put parts together in one mesh: side by side, inside one another, or touching.

    Points that coincide are welded, so a screen whose rim lies on another part's edges forms a junction. Of
    a face that two parts share, the earlier part's copy stays, and is in the patches of both. A plane face
    needs only the same edges round it, and a curved one the same cells. Nothing is cut: parts that cross have
    the fault "overlap".

    Patches are never fused. The first part to have a name or a number keeps it; in part n, counted from 1,
    a name that is taken gets the suffix "_n". So two cylinders have "top" and "top_2".

    Args:
        mesh: The first part.
        *others: The other parts, of the same dimension.
        names: A name for each part, which becomes a patch of all its cells.

    Returns:
        A `Mesh` with the parts' cells in order, at the highest order among them. Open parts keep their
        normals, but if two form one sheet and disagree, the smaller is turned.

    Raises:
        BnmError: If a part is not a `Mesh`, 2D and 3D are mixed, or `names` does not fit the parts.
    """
    given = (mesh, *others)
    _require_parts(given)
    own_names = _checked_names(names, len(given))
    order = max(part.order for part in given)
    if not others and not own_names:
        return mesh
    parts = tuple(_remade(part, order) for part in given)
    whole = join([_raised(part, order) for part in parts], own_names)
    recipes = [recipe for part in parts if part.order == order and (recipe := recipe_of(part)) is not None]
    recipe = merged_recipe(recipes, mesh.dim, own_names) if len(recipes) == len(parts) else None
    return rebuilt(whole, parts=parts, recipe=recipe)

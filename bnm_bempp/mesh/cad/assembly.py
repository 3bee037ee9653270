"""The recipe of parts that were moved, turned or merged: each part's own recipe, and where it stands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..geometry.motion import Motion, translation
from .recipe import Recipe

ASSEMBLY = "assembly"  # The `kind` of such a recipe.


@dataclass(frozen=True)
class Assembly:
    """Parts with their motions, and the `names` that `merge` gave them. It stands in users' pickles."""

    parts: tuple[tuple[Recipe, Motion], ...]
    names: tuple[str, ...] = ()


def _recipe(parts: Sequence[tuple[Recipe, Motion]], names: tuple[str, ...] = ()) -> Recipe:
    first = parts[0][0]
    return Recipe(ASSEMBLY, Assembly(tuple(parts), names), "the parts", 1.0, None, first.order, per_circle=0)


def moved_recipe(recipe: Recipe, motion: Motion) -> Recipe:
    """The recipe of the same mesh after `motion`."""
    if recipe.kind != ASSEMBLY:
        return _recipe([(recipe, motion)])
    parts = tuple((part, motion.after(earlier)) for part, earlier in recipe.model.parts)
    return replace(recipe, model=replace(recipe.model, parts=parts))


def merged_recipe(recipes: Sequence[Recipe], dim: int, names: tuple[str, ...]) -> Recipe:
    """The recipe of several meshes of one order, merged where they stand."""
    return _recipe([(recipe, translation(np.zeros(dim), dim)) for recipe in recipes], names)

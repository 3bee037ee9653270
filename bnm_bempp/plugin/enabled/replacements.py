"""Everything that `enable` replaces in bempp-cl. This is imported only after `bempp_cl.api`."""

from . import assemblers
from .patching import Replacement
from .uncompiled import basis, callables, functions, grids

REPLACEMENTS: list[Replacement] = [
    *assemblers.REPLACEMENTS,
    *grids.REPLACEMENTS,
    *basis.REPLACEMENTS,
    *callables.REPLACEMENTS,
    *functions.REPLACEMENTS,
]

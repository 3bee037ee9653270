"""Everything that `enable` replaces in bempp-cl. This is imported only after `bempp_cl.api`."""

from . import assemblers
from .patching import Replacement

REPLACEMENTS: list[Replacement] = [*assemblers.REPLACEMENTS]

"""Everything that `enable` replaces in bempp-cl. This is imported only after `bempp_cl.api`."""

from .patching import Replacement

REPLACEMENTS: list[Replacement] = []

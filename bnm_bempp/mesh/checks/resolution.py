from ..resolution import RESOLVED as RESOLVED  # noqa: F401  FORWARD
from ..resolution import HOPELESS as HOPELESS  # noqa: F401  FORWARD
from ..resolution import cell_sizes as cell_sizes  # noqa: F401  FORWARD
from ..resolution import covering as covering  # noqa: F401  FORWARD
from ..resolution import element_size as element_size  # noqa: F401  FORWARD

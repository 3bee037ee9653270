from ..sizes import RESOLVED as RESOLVED  # noqa: F401  FORWARD
from ..sizes import HOPELESS as HOPELESS  # noqa: F401  FORWARD
from ..sizes import cell_sizes as cell_sizes  # noqa: F401  FORWARD
from ..sizes import covering as covering  # noqa: F401  FORWARD
from ..sizes import element_size as element_size  # noqa: F401  FORWARD

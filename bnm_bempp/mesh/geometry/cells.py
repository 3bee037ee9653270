from .lagrange import HIGHEST_ORDER as HIGHEST_ORDER  # noqa: F401  FORWARD
from .lagrange import order_of as order_of  # noqa: F401  FORWARD
from .lagrange import reverse as reverse  # noqa: F401  FORWARD
from .lagrange import pieces as pieces  # noqa: F401  FORWARD
from .lagrange import flat_cells as flat_cells  # noqa: F401  FORWARD
from .lagrange import child_cells as child_cells  # noqa: F401  FORWARD

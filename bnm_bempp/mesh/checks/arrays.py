from ..arguments import Coordinates as Coordinates  # noqa: F401  FORWARD
from ..arguments import MOST_CELLS as MOST_CELLS  # noqa: F401  FORWARD
from ..arguments import MOST_MESHED_CELLS as MOST_MESHED_CELLS  # noqa: F401  FORWARD
from ..arguments import checked_points as checked_points  # noqa: F401  FORWARD
from ..arguments import checked_cells as checked_cells  # noqa: F401  FORWARD
from ..arguments import checked_patches as checked_patches  # noqa: F401  FORWARD
from ..arguments import checked_length as checked_length  # noqa: F401  FORWARD
from ..arguments import checked_order as checked_order  # noqa: F401  FORWARD

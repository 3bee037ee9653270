from ..mend import OF_EDGE as OF_EDGE  # noqa: F401  FORWARD
from ..mend import seam_width as seam_width  # noqa: F401  FORWARD
from ..mend import weld_equal_points as weld_equal_points  # noqa: F401  FORWARD
from ..mend import weld_seams as weld_seams  # noqa: F401  FORWARD
from ..mend import weld_junctions as weld_junctions  # noqa: F401  FORWARD
from ..mend import split_at_hanging_points as split_at_hanging_points  # noqa: F401  FORWARD

from .results import MemoryResults as MemoryStore  # noqa: F401  FORWARD
from .sweep import Frequencies as Frequencies  # noqa: F401  FORWARD
from .sweep import Sweep as Sweep  # noqa: F401  FORWARD
from .sweep import checked_frequencies as checked_frequencies  # noqa: F401  FORWARD
from .sweep import remarks_of as remarks_of  # noqa: F401  FORWARD
from .sweep import solved_part as solved_part  # noqa: F401  FORWARD

from .topology import first_equal as first_equal  # noqa: F401  FORWARD
from .topology import first_equal_pair as first_equal_pair  # noqa: F401  FORWARD
from .topology import connect as connect  # noqa: F401  FORWARD
from .topology import renumber as renumber  # noqa: F401  FORWARD
from .topology import members as members  # noqa: F401  FORWARD

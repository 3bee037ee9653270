from ..faults import Fault as Fault  # noqa: F401  FORWARD
from ..faults import hole as hole  # noqa: F401  FORWARD
from ..faults import stray_shells as stray_shells  # noqa: F401  FORWARD
from ..faults import find_faults as find_faults  # noqa: F401  FORWARD

from .sweep import Remark as Remark  # noqa: F401  FORWARD
from .sweep import fault_rows as fault_rows  # noqa: F401  FORWARD
from .sweep import frequency_list as frequency_list  # noqa: F401  FORWARD

from ..boundary_data import Cases as Cases  # noqa: F401  FORWARD
from ..boundary_data import Excitation as Excitation  # noqa: F401  FORWARD
from ..incident import incident_loads as incident_loads  # noqa: F401  FORWARD

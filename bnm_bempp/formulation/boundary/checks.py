from ..checks import HIGHEST_PANEL_ORDER as HIGHEST_PANEL_ORDER  # noqa: F401  FORWARD
from ..checks import check_order as check_order  # noqa: F401  FORWARD
from ..checks import check_recess as check_recess  # noqa: F401  FORWARD
from ..checks import check_resolution as check_resolution  # noqa: F401  FORWARD
from ..checks import elements_per_wavelength as elements_per_wavelength  # noqa: F401  FORWARD
from ..checks import shares_symmetry as shares_symmetry  # noqa: F401  FORWARD
from ..checks import unit_hint as unit_hint  # noqa: F401  FORWARD

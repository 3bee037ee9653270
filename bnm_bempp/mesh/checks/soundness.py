from ..soundness import cures as cures  # noqa: F401  FORWARD
from ..soundness import require_solvable as require_solvable  # noqa: F401  FORWARD

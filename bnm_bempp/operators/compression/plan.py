from types import SimpleNamespace  # FORWARD

from .. import assembly
from ..assembly import SINGLE_ACCURACY as SINGLE_ACCURACY

_LEAST_COMPRESSED = 50  # FORWARD


def plan_operator(*arguments):  # type: ignore[no-untyped-def]  # FORWARD
    plan = assembly.plan_operator(*arguments)
    return SimpleNamespace(far=[1] * plan.is_compressed, precision=plan.precision)

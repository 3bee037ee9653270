"""`enable` and `disable`."""

import sys
from contextlib import AbstractContextManager

from ..._base.arguments import positive_number
from ..._base.errors import BnmError, warn
from ..adapters import internals
from .import_hook import API, ImportHook
from .patching import Original, replace, restore
from .state import STATE

_COARSEST = 0.1  # Beyond this, hardly a digit of a solution is right.
_ORIGINALS: list[Original] = []


def _patch() -> None:
    if STATE.accuracy is None or _ORIGINALS:
        return
    version, cure = internals.api().__version__, f"install bempp-cl {internals.VERSIONS[-1]}"
    if not internals.is_readable():
        warn(f"bnm.enable() does not know the internals of bempp-cl {version}, and changes nothing; {cure}.")
        return
    try:
        from .replacements import REPLACEMENTS

        _ORIGINALS.extend(replace(REPLACEMENTS))
    except (ImportError, LookupError) as error:
        warn(f"bnm.enable() changes nothing, as this bempp-cl is not as expected ({error}); {cure}.")


_HOOK = ImportHook(_patch)


def _switch(accuracy: float | None) -> None:
    was_on, STATE.accuracy = STATE.accuracy is not None, accuracy
    if accuracy is None:
        _HOOK.remove()
        restore(_ORIGINALS)
        STATE.said.clear()
    elif not was_on:
        _HOOK.install()
        if API in sys.modules:
            _patch()


class _Restorer(AbstractContextManager[None]):
    def __init__(self, accuracy: float | None) -> None:
        self._accuracy = accuracy

    def __enter__(self) -> None:
        return None

    def __exit__(self, *error: object) -> None:
        _switch(self._accuracy)


def enable(accuracy: float = 1e-4) -> AbstractContextManager[None]:
    """Make bempp-cl's own calls use this package's operators, in the whole process.

    Call it before or after bempp-cl is imported. Where the package `bempp` is absent, `bempp.api` then stands
    for `bempp_cl.api`. With a bempp-cl whose internals differ, it warns and replaces nothing.

    Args:
        accuracy: About the relative error that the operators and potentials leave in a solution.

    Returns:
        A context manager, which need not be used. The end of its `with` block brings back the state before.
    """
    accuracy = positive_number(accuracy, "accuracy")
    if accuracy > _COARSEST:
        raise BnmError(
            f"accuracy is {accuracy:g}; give a relative error of at most {_COARSEST}, such as 1e-4."
        )
    before = _Restorer(STATE.accuracy)
    _switch(accuracy)
    return before


def disable() -> None:
    """Give bempp-cl its own functions back, however often `enable` was called.

    Weak forms and potential operators that were made in between keep working.
    """
    _switch(None)

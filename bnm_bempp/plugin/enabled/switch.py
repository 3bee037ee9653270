"""`enable` and `disable`, with the import hook that lets them be called before bempp-cl is imported."""

import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from ..._base.arguments import positive_number
from ..._base.errors import BnmError, argument, warn
from .. import internals
from .patching import DEFAULT_ACCURACY, STATE, Original, replace, restore

API = "bempp_cl.api"
_OLD = "bempp"
_NEW = "bempp_cl"
_COARSEST = 0.1  # With a coarser accuracy, hardly a digit of a solution is right.


class _Alias(Loader):
    """Both names give the same module, so that there is one copy of each class."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_NEW + module.__name__.removeprefix(_OLD))


class _Watched(Loader):
    """Calls `then` once the module's own loader has run it."""

    def __init__(self, spec: ModuleSpec, then: Callable[[], None]) -> None:
        self._spec = spec
        self._then = then
        self._loader: Any = spec.loader

    def exec_module(self, module: ModuleType) -> None:
        module.__loader__ = self._spec.loader = self._loader
        self._loader.exec_module(module)
        self._then()


def _is_aliased() -> bool:
    return _OLD in sys.modules and sys.modules[_OLD] is sys.modules.get(_NEW)


def _is_old_package(spec: ModuleSpec | None) -> bool:
    """Whether `spec` is the real package `bempp`, and not a mere folder of that name."""
    if spec is None:
        return False
    return bool(spec.origin or PathFinder.find_spec("api", list(spec.submodule_search_locations or ())))


class ImportHook(MetaPathFinder):
    """Notices the import of bempp-cl, and lets its old name `bempp` stand for `bempp_cl`."""

    def __init__(self, after_import: Callable[[], None]) -> None:
        self._after_import = after_import

    def _ask_others(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        others = [finder for finder in sys.meta_path if finder is not self and hasattr(finder, "find_spec")]
        return next(filter(None, (finder.find_spec(name, path) for finder in others)), None)

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if fullname == API and (spec := self._ask_others(fullname, path)):
            spec.loader = _Watched(spec, self._after_import)
            return spec
        if fullname == _OLD:
            stands_in = not _is_old_package(self._ask_others(fullname, path))
        else:
            stands_in = fullname.startswith(_OLD + ".") and _is_aliased()
        if stands_in and find_spec(_NEW + fullname.removeprefix(_OLD)):
            return ModuleSpec(fullname, _Alias())
        return None

    def install(self) -> None:
        sys.meta_path.insert(0, self)

    def remove(self) -> None:
        if self in sys.meta_path:
            sys.meta_path.remove(self)
        if _is_aliased():
            for name in [name for name in sys.modules if name.partition(".")[0] == _OLD]:
                del sys.modules[name]


_ORIGINALS: list[Original] = []


def _patch() -> None:
    if STATE.accuracy is None or _ORIGINALS:
        return
    version = internals.api().__version__
    cure = f"install bempp-cl {internals.VERSIONS[-1]}"
    if not internals.is_readable():
        warn(f"bnm.enable() does not know the internals of bempp-cl {version}, and changes nothing; {cure}.")
        return
    try:
        from . import assemblers, callables, direct, spaces, uncompiled  # These import bempp-cl.

        modules = assemblers, callables, direct, spaces, uncompiled
        _ORIGINALS.extend(replace([each for module in modules for each in module.REPLACEMENTS]))
    except (ImportError, LookupError) as error:
        warn(f"bnm.enable() changes nothing, as this bempp-cl is not as expected ({error}); {cure}.")


_HOOK = ImportHook(_patch)


def _switch(accuracy: float | None) -> None:
    was_on = STATE.accuracy is not None
    STATE.accuracy = accuracy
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


def enable(accuracy: float = DEFAULT_ACCURACY) -> AbstractContextManager[None]:
    """Make bempp-cl's own calls use this package's operators, in the whole process.

    Call it before or after bempp-cl is imported. Where the package `bempp` is absent, `bempp.api` then stands
    for `bempp_cl.api`. With a bempp-cl whose internals differ, it warns and replaces nothing.

    Args:
        accuracy: About the relative error that compression leaves in a solution. Below the default, adaptive
            quadrature of that accuracy also replaces bempp-cl's fixed rules.

    Returns:
        A context manager, which need not be used. The end of its `with` block brings back the state before.
    """
    accuracy = positive_number(accuracy, "accuracy")
    if accuracy > _COARSEST:
        raise BnmError(
            f"{argument('accuracy')} is {accuracy:g}; "
            f"give a relative error of at most {_COARSEST}, such as 1e-4."
        )
    before = _Restorer(STATE.accuracy)
    _switch(accuracy)
    return before


def disable() -> None:
    """Give bempp-cl its own functions back, however often `enable` was called.

    Weak forms and potential operators that were made in between keep working.
    """
    _switch(None)

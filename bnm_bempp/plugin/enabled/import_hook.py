"""Notice the import of bempp-cl, and let its old name `bempp` stand for `bempp_cl`."""

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from types import ModuleType
from typing import Any

API = "bempp_cl.api"
_OLD, _NEW = "bempp", "bempp_cl"


class _Alias(Loader):
    """Both names give the same module, so that there is one copy of each class."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_NEW + module.__name__.removeprefix(_OLD))


class _Watched(Loader):
    """Calls `then` once the module's own loader has run it."""

    def __init__(self, spec: ModuleSpec, then: Callable[[], None]) -> None:
        self._spec, self._then = spec, then
        self._loader: Any = spec.loader

    def exec_module(self, module: ModuleType) -> None:
        module.__loader__ = self._spec.loader = self._loader
        self._loader.exec_module(module)
        self._then()


def _is_aliased() -> bool:
    return _OLD in sys.modules and sys.modules[_OLD] is sys.modules.get(_NEW)


def _is_old_package(spec: ModuleSpec | None) -> bool:
    """A mere folder named `bempp`, such as one of examples, is not."""
    if spec is None:
        return False
    return bool(spec.origin or PathFinder.find_spec("api", list(spec.submodule_search_locations or ())))


class ImportHook(MetaPathFinder):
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

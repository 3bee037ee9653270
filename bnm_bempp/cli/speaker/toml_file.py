"""The tables of a TOML file, whose refusals name the file and the key."""

import difflib
import json
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from ..._base.errors import BnmError
from ...storage.delimited import read_lines
from .values import Quantity, value_of

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_MOST_BYTES = 100_000  # A larger file is the model, given in the wrong place.
_MOST_SHOWN = 60  # Characters of a value or a line in a message.
# A dotted key nests a table for each dot, and the parser's memory grows with the square of their number.
_MOST_DOTS = 100
_MOST_DEPTH = 8
_WANTED = "the model first, and then the TOML file of drivers"
_SYNTAX = (
    "Write each line as key = value or as [drivers.NAME]. Put text and values with units in straight quotes, "
    'as "12 g", write decimals with a point, as 0.5, and paths with forward slashes'
)
_Value = TypeVar("_Value")


def suggestion(word: str, choices: Collection[str]) -> str:
    """A question that names the nearest of `choices`, or nothing if none is near."""
    spelled = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(word.lower(), spelled, 1)
    return f"did you mean {spelled[near[0]]!r}? " if near else ""


def _short(text: str) -> str:
    return text if len(text) <= _MOST_SHOWN else text[:_MOST_SHOWN] + "..."


@dataclass(frozen=True)
class Section:
    """The table at `place` in the file at `path`. Its keys may be written in any case."""

    path: Path
    place: tuple[str, ...]
    entries: dict[str, Any]

    def _spelled(self, key: str) -> str | None:
        return key if key in self.entries else next((own for own in self.entries if own.lower() == key), None)

    def __contains__(self, key: str) -> bool:
        return self._spelled(key) is not None

    def __getitem__(self, key: str) -> Any:
        return self.entries[self._spelled(key) or key]

    def refuse(self, key: str | None, message: str) -> NoReturn:
        """Refuse the file at `key` of this table, or without a key at the table itself."""
        place = self.place if key is None else (*self.place, self._spelled(key) or key)
        where = ", ".join(filter(None, [repr(str(self.path)), _short(".".join(place))]))
        raise BnmError(f"{where}: {message}{'' if message[-1] in '.?' else '.'}") from None

    def refuse_value(self, key: str, cure: str) -> NoReturn:
        shown = _short(json.dumps(self[key], ensure_ascii=False, default=str))
        self.refuse(key, f"it is {shown}; {cure}")

    @contextmanager
    def blamed(self, key: str | None) -> Iterator[None]:
        """Name the file and `key` before any refusal in the block."""
        try:
            yield
        except BnmError as error:
            self.refuse(key, error.message.marked)

    def get(self, key: str, read: Callable[[Any], _Value]) -> _Value | None:
        """`read` refuses a value with the end of a sentence."""
        try:
            return read(self[key]) if key in self else None
        except BnmError as error:
            self.refuse_value(key, error.message.marked)

    def number(self, key: str, quantity: Quantity) -> float | None:
        return self.get(key, lambda value: value_of(value, quantity))

    def section(self, key: str) -> "Section":
        if not isinstance(self[key], dict):
            kind = (*self.place, key)[0].lower()
            self.refuse_value(key, f"give each of the {kind} a table of its own, headed as [{kind}.NAME]")
        return Section(self.path, (*self.place, self._spelled(key) or key), self[key])

    def tables(self, key: str) -> list["Section"]:
        """Those that are headed [key.NAME], if there are any."""
        if key not in self:
            return []
        group = self.section(key)
        found = [group.section(name) for name in group.entries]
        for table in found:
            if not table.name.strip():
                table.refuse(None, f"it has no name; head its table as [{key}.NAME]")
        return found

    @property
    def name(self) -> str:
        return self.place[-1]

    def require(self, keys: Collection[str]) -> None:
        if missing := [key for key in keys if key not in self]:
            self.refuse(None, f"{self.name!r} lacks {', '.join(missing)}; give {', '.join(keys)}")

    def allow(self, keys: Collection[str], hint: Callable[[str], str | None]) -> None:
        """Refuse any other key. `hint` may know what was meant by one."""
        seen = set()
        for own in self.entries:
            if own.lower() not in keys:
                cure = hint(own.lower()) or f"{suggestion(own, keys)}The keys here are {', '.join(keys)}"
                self.refuse(own, f"there is no key {own!r}{'.' if cure[0].isupper() else ';'} {cure}")
            if own.lower() in seen:
                self.refuse(own, f"{own} is given twice; keep one")
            seen.add(own.lower())


def _is_deeper(value: Any, depth: int) -> bool:
    """Whether tables or lists are nested in `value` to more than this depth."""
    if not isinstance(value, dict | list):
        return False
    members = value.values() if isinstance(value, dict) else value
    return depth == 0 or any(_is_deeper(member, depth - 1) for member in members)


def read_toml(path: Path) -> Section:
    """The file's top table."""
    name = repr(str(path))
    if path.is_file() and path.stat().st_size > _MOST_BYTES:
        raise BnmError(f"{name} is no TOML file; give {_WANTED}.")
    lines = [line.replace("\xa0", " ").replace("\u202f", " ") for line in read_lines(path, _WANTED)]
    if lines[0].startswith(("ISO-10303", "$Mesh")):
        raise BnmError(f"{name} is no TOML file; give {_WANTED}.")
    too_deep = BnmError(f"{name} nests its keys too deeply; write each as key = value, below [drivers.NAME].")
    if any(line.count(".") > _MOST_DOTS and not line.lstrip().startswith("#") for line in lines):
        raise too_deep
    try:
        entries = tomllib.loads("\n".join(lines))
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise BnmError(f"{name} is not valid TOML: {error}. {_SYNTAX}.") from None
    if _is_deeper(entries, _MOST_DEPTH):
        raise too_deep
    return Section(path, (), entries)

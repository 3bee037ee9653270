"""docs/reference.md is current, and covers all that a user can get hold of."""

import ast
import inspect
import re
import runpy
from operator import attrgetter
from pathlib import Path

import pytest

import bnm_bempp as bnm

ROOT = Path(__file__).resolve().parents[1]
PAGE = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
tool = runpy.run_path(ROOT / "docs" / "make_reference.py")
PUBLIC = [name for name in bnm.__all__ if name != "shapes"] + [f"shapes.{n}" for n in bnm.shapes.__all__]
THINGS = {name: attrgetter(name)(bnm) for name in PUBLIC} | tool["RETURNED"]
MEMBERS = {
    f"{name}.{member}": each
    for name, thing in THINGS.items()
    if inspect.isclass(thing)
    for member, each in tool["members"](thing).items()
}
ENTRIES = dict(re.findall(r"^#{3,4} `(?:bnm\.)?(\S+)`\n(.*?)(?=^#|\Z)", PAGE, re.MULTILINE | re.DOTALL))


def test_the_page_is_current():
    assert tool["reference"]() == PAGE, "Run `make pages`."


def test_it_has_every_public_name():
    assert set(ENTRIES) == {*THINGS, *MEMBERS}
    assert {"Sweep", "Hrtf.save", "Factors.solve", "Loudspeaker.polar", "Solution.flux"} <= set(ENTRIES)


def test_it_has_every_class_that_is_returned():
    ours = {
        node.name
        for path in (ROOT / "bnm_bempp").rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef)
    }
    ours -= {"Grid", "GridFunction"}  # Those that are returned are bempp-cl's.
    functions = [getattr(each, "fget", each) for each in (THINGS | MEMBERS).values()]
    annotations = " ".join(str(getattr(each, "__annotations__", {}).get("return")) for each in functions)
    returned = set(re.findall(r"(?<![\w.])(?:bnm_bempp[\w.]*\.)?(\w+)", annotations)) & ours
    assert {"Polar", "Fault"} <= returned <= set(ENTRIES)


@pytest.mark.parametrize("name", THINGS | MEMBERS)
def test_an_entry_has_all_of_its_docstring_and_names_every_argument(name):
    thing, entry = (THINGS | MEMBERS)[name], ENTRIES[name]
    docstring = re.sub(r"(?m)^[A-Z][\w ]+:$|^ {4}\w+ \(.*?\):", "", inspect.getdoc(thing))
    assert docstring and set(re.findall(r"\w+", docstring)) <= set(re.findall(r"\w+", entry))
    if "```text" in entry:
        listed = re.findall(r"^- `\**(\w+)`", entry, re.MULTILINE)
        spelled_out = {"options"} if "**Keywords**" in entry else set()
        assert set(inspect.signature(thing).parameters) - {"self"} - spelled_out <= set(listed)

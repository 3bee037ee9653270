"""docs/warnings.md has an entry for each warning that the source can issue, and for no other.

An entry is a row that opens with some of the message's words as code, with … for what varies.
"""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGE = (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8")
ENTRIES = re.findall(r"^\| `([^`]+)` \|", PAGE, re.MULTILINE)
MODULES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted((ROOT / "bnm_bempp").rglob("*.py"))
}
FEWEST_WORDS = 2  # An entry or a message with fewer says nothing of its own.
# Messages that take their words from another module, and the entry of each.
BORROWED = {
    "Reading … …; give … to keep the faces within. The skin alone can be solved only as a solid body.": (
        "dropped what lies inside other solids"
    ),
    "warned": "… frequencies … Hz):",
}


def texts(node):
    """The strings in a piece of code, with … for each field of an f-string. Docstrings are left out."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "…" for part in node.values)
    elif isinstance(node, ast.Constant):
        if isinstance(node.value, str):
            yield node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


def quotes(entry, text):
    return re.search(".*".join(re.escape(part.strip()) for part in entry.split("…")), text) is not None


def has_words(text):
    return len(re.findall(r"[A-Za-z]{2,}", text)) >= FEWEST_WORDS


def calls(module):
    """(line, texts) of each call of `warn`, but for those that only pass on another's message."""
    for function in (node for node in ast.walk(module) if isinstance(node, ast.FunctionDef)):
        nodes = list(ast.walk(function))
        passed_on = {node.arg for node in nodes if isinstance(node, ast.arg)}
        passed_on |= {ast.unparse(node.target) for node in nodes if isinstance(node, ast.For)}
        for call in (node for node in nodes if isinstance(node, ast.Call)):
            if not re.fullmatch(r"_?warn(_once)?", ast.unparse(call.func)):
                continue
            if ast.unparse(call.args[0]) not in passed_on:
                # A message that is put together elsewhere in its function or module is looked for there.
                own = [BORROWED.get(text, text) for text in texts(call.args[0]) if text.strip()]
                if own and own[0].startswith("…;"):
                    own = list(texts(function))
                yield call.lineno, own or list(texts(module))


def without_entry(modules):
    return [
        f"{path}:{line}: {said[0]}"
        for path, module in modules.items()
        for line, said in calls(module)
        if not any(quotes(entry, text) for entry in ENTRIES for text in said)
    ]


def test_every_warning_has_an_entry():
    assert not without_entry(MODULES), "Add a row | `some of its words` | cause | cure | to docs/warnings.md."


def test_every_entry_is_in_the_source():
    said = "\n".join(text for module in MODULES.values() for text in texts(module))
    assert not [entry for entry in ENTRIES if not has_words(entry) or not quotes(entry, said)]


def test_a_new_warning_is_noticed():
    source = """
def check(size, messages):
    warn(f"The moon is {size} m across.")
    warn(f"The mesh was mended: {size}.")
    for message in messages:
        warn(message)
"""
    assert without_entry({"new.py": ast.parse(source)}) == ["new.py:3: The moon is … m across."]

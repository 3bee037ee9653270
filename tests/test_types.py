"""The public names have real types, as a type checker sees them, and importing them stays lazy."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import bnm_bempp as bnm
from bnm_bempp.mesh.faults import Fault
from bnm_bempp.plugin.factors import Factors, Info
from bnm_bempp.studies.hrtf import Hrtf
from bnm_bempp.studies.sweep import Sweep

ROOT = Path(__file__).parents[1]
PREAMBLE = "import bnm_bempp as bnm\nsolution = bnm.load_solution('solution.npz')\n"
# A wrong line of a user's script, and mypy's code for its error.
MISTAKES = {
    'bnm.solve("mesh")': "arg-type",
    'bnm.shapes.sphere(radius="big")': "arg-type",
    "bnm.Helmholz": "attr-defined",
    "solution.far_feld": "attr-defined",
    'solution.plot(quantity="loud")': "arg-type",
    'bnm.save_plot(solution, "a.png", veiw="polar")': "call-arg",
    'bnm.factor("A")': "arg-type",
    "bnm.load_points(3)": "arg-type",
}
# Every public name is revealed, to see that none is `Any`.
NAMES = [f"bnm.{name}" for name in bnm.__all__] + [f"bnm.shapes.{name}" for name in bnm.shapes.__all__]


@pytest.fixture(scope="module")
def messages(tmp_path_factory):
    """What one run of mypy says of each script, as (line, kind, text)."""
    folder = tmp_path_factory.mktemp("scripts")
    scripts = {
        "mistakes": PREAMBLE + "\n".join(MISTAKES),
        "names": PREAMBLE + "\n".join(f"reveal_type({name})" for name in NAMES),
        "readme": re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1],
        "tutorial": (ROOT / "examples" / "tutorial.py").read_text(),
    }
    for name, text in scripts.items():
        (folder / f"{name}.py").write_text(text)
    # From the project's root it shares its settings and its cache with the lint.
    command = [sys.executable, "-m", "mypy", "--no-pretty", *(str(folder / f"{name}.py") for name in scripts)]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert f"checked {len(scripts)} source files" in run.stdout, run.stdout + run.stderr
    # Mypy repeats cached messages under the path that it first saw, so only the file's name counts.
    pattern = r"\b{}\.py:(\d+): (error|note): (.*)$"
    return {
        name: [
            (int(line), kind, text) for line, kind, text in re.findall(pattern.format(name), run.stdout, re.M)
        ]
        for name in scripts
    }


@pytest.mark.parametrize("mistake", MISTAKES)
@pytest.mark.long
def test_mypy_rejects_a_mistake(messages, mistake):
    number = PREAMBLE.count("\n") + 1 + list(MISTAKES).index(mistake)
    errors = [text for line, kind, text in messages["mistakes"] if (line, kind) == (number, "error")]
    assert any(text.endswith(f"[{MISTAKES[mistake]}]") for text in errors), errors


@pytest.mark.parametrize("script", ["readme", "tutorial"])
@pytest.mark.long
def test_mypy_accepts_a_valid_script(messages, script):
    assert messages["mistakes"]  # Otherwise no message was parsed, and every script would seem valid.
    assert not messages[script]


@pytest.mark.long
def test_no_public_name_is_any(messages):
    revealed = [text for _, _, text in messages["names"]]
    assert len(revealed) == len(NAMES)
    assert all(text.startswith("Revealed type is") for text in revealed), revealed
    assert not [name for name, text in zip(NAMES, revealed, strict=True) if text.endswith('is "Any"')]


def public_annotations():
    """(where, annotation) of each public parameter, result and attribute, as written in the source."""
    things = [getattr(bnm, name) for name in bnm.__all__] + [Factors, Fault, Hrtf, Info, Sweep]
    things += [getattr(bnm.shapes, name) for name in bnm.shapes.__all__]
    owners = {
        owner
        for thing in things
        if not inspect.ismodule(thing)
        for owner in getattr(thing, "__mro__", [thing])
        if owner.__module__.startswith("bnm_bempp")
    }
    for owner in owners:
        # The source, unlike the object, has the overloads and the names that are imported only for typing.
        module = ast.parse(inspect.getsource(sys.modules[owner.__module__]))
        definitions = [node for node in module.body if getattr(node, "name", None) == owner.__name__]
        assert definitions, owner
        for definition in definitions:
            for base in getattr(definition, "bases", []):
                yield owner.__name__, base
            for node in definition.body if isinstance(definition, ast.ClassDef) else [definition]:
                if isinstance(node, ast.AnnAssign) and not node.target.id.startswith("_"):
                    yield f"{owner.__name__}.{node.target.id}", node.annotation
                elif isinstance(node, ast.FunctionDef) and not re.match(
                    "_(?!_)|__[a-z]+state__|__reduce", node.name
                ):
                    yield f"{owner.__name__}.{node.name}", node.returns
                    for argument in ast.walk(node.args):
                        if isinstance(argument, ast.arg) and argument.arg not in ("self", "cls"):
                            yield f"{owner.__name__}.{node.name}({argument.arg})", argument.annotation


def test_no_public_signature_has_any():
    annotations = list(public_annotations())
    assert {"solve.solve(problem)", "Solution.field(points)"} <= {where for where, _ in annotations}
    assert not sorted(
        where for where, node in annotations if node is None or re.search(r"\bAny\b", ast.unparse(node))
    )


def test_importing_the_package_loads_no_numerics():
    script = "import sys, bnm_bempp; print(sorted({'numpy', 'numba'} & set(sys.modules)))"
    run = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "[]"

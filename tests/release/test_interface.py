"""The public names, parameters and flags of release 74aa963 may be added to, and never changed."""

import json

import click
import pytest
from release.interface import broken_calls, command_interface, python_interface
from release.jobs import SAVED

from bnm_bempp.cli.main import bnm

# These take the name of a table as well as a number.
NUMBERS_OR_TABLES = {"bnm solve --sound-speed", "bnm solve --density", "bnm solve --attenuation"}
SIZES_BY_PATCH = {"type": "String", "multiple": True}  # A test below holds what --size took before.


def test_every_name_and_parameter_is_kept():
    released, current = json.loads((SAVED / "python_interface.json").read_text()), python_interface()
    assert not released.keys() - current.keys()
    broken = [
        f"{name} {fault}"
        for name, parameters in released.items()
        if parameters is not None
        for fault in broken_calls(parameters, current[name] or [])
    ]
    # The changelog gives the upgrade step for these two.
    assert broken == [
        "solve changed the default of accuracy",
        "Solution.spl changed the default of reference",
    ]


def test_every_flag_is_kept():
    released, current = json.loads((SAVED / "command_interface.json").read_text()), command_interface()
    assert not released.keys() - current.keys()
    for flag, old in released.items():
        new = current[flag]
        assert set(old.pop("choices")) <= set(new.pop("choices")), flag
        assert old.pop("required") >= new.pop("required"), flag
        if flag.endswith(" --reference-pressure"):  # Its default now depends on the medium.
            del old["default"], new["default"]
        if flag in NUMBERS_OR_TABLES:
            old["type"] = "String"
        assert new == (old | SIZES_BY_PATCH if flag.endswith(" --size") else old), flag
    commands = {tuple(flag.split()[:2]) for flag in released}
    added = [flag for flag in current.keys() - released.keys() if tuple(flag.split()[:2]) in commands]
    assert not [flag for flag in added if current[flag]["required"]]


@pytest.mark.parametrize("sizes", [[], ["0.02"], ["2E-2"], [" 1 "], ["0.1", "0.02"]])
def test_a_plain_size_is_read_as_a_number(sizes):
    released = json.loads((SAVED / "command_interface.json").read_text())
    words = [word for size in sizes for word in ("--size", size)]
    names = [flag.split()[1] for flag in released if flag.endswith(" --size")]
    assert "solve" in names
    for name in names:
        command = bnm.get_command(click.Context(bnm), name)
        size = command.make_context(name, list(words), resilient_parsing=True).params["size"]
        assert size == (float(sizes[-1]) if sizes else None)


MESH, TOL = ["mesh", "POSITIONAL_OR_KEYWORD", "(required)"], ["tol", "POSITIONAL_OR_KEYWORD", "0.01"]


@pytest.mark.parametrize(
    ("new", "faults"),
    [
        ([MESH, TOL, ["seed", "KEYWORD_ONLY", "0"]], []),
        ([MESH], ["lost tol"]),
        ([TOL, MESH], ["moved mesh", "moved tol"]),
        ([MESH, ["tol", "KEYWORD_ONLY", "0.01"]], ["moved tol"]),
        ([MESH, ["tol", "POSITIONAL_OR_KEYWORD", "0.1"]], ["changed the default of tol"]),
        ([MESH, TOL, ["seed", "KEYWORD_ONLY", "(required)"]], ["now needs seed"]),
    ],
)
def test_the_comparison_allows_additions_alone(new, faults):
    assert list(broken_calls([MESH, TOL], new)) == faults

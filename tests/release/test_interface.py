"""The public names, parameters and flags of release 74aa963 may be added to, and never changed."""

import json

import pytest
from release.interface import broken_calls, command_interface, python_interface
from release.jobs import SAVED


def test_every_name_and_parameter_is_kept():
    released, current = json.loads((SAVED / "python_interface.json").read_text()), python_interface()
    assert not released.keys() - current.keys()
    broken = [
        f"{name} {fault}"
        for name, parameters in released.items()
        if parameters is not None
        for fault in broken_calls(parameters, current[name] or [])
    ]
    assert not broken


def test_every_flag_is_kept():
    released, current = json.loads((SAVED / "command_interface.json").read_text()), command_interface()
    assert not released.keys() - current.keys()
    for flag, old in released.items():
        new = current[flag]
        assert set(old.pop("choices")) <= set(new.pop("choices")), flag
        assert old.pop("required") >= new.pop("required"), flag
        assert new == old, flag
    commands = {tuple(flag.split()[:2]) for flag in released}
    added = [flag for flag in current.keys() - released.keys() if tuple(flag.split()[:2]) in commands]
    assert not [flag for flag in added if current[flag]["required"]]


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

"""What a command says names its own flags, and not Python's arguments."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bnm_bempp as bnm
from bnm_bempp._base.errors import argument
from bnm_bempp.cli import check, view
from bnm_bempp.cli.flags import with_flags
from bnm_bempp.cli.main import main
from bnm_bempp.cli.solve.flags import command as solve
from bnm_bempp.cli.speaker.flags import command as speaker
from bnm_bempp.mesh.formats.write import write_mesh


@pytest.mark.parametrize(
    ("command", "named", "shown"),
    [
        (solve, ("open_planes", '"z"'), "--open-planes z"),
        (solve, ("mesh_error", "True"), "--mesh-error"),
        (solve, ("interpolate", "False"), "--no-interpolate"),
        (solve, ("accuracy", "None"), "--as-meshed"),
        (solve, ("smooth", "False"), "--no-smooth"),
        (solve, ("memory_gb",), "--memory"),
        (solve, ("half_space", 'HalfSpace("y")'), "--half-space y=0"),
        (solve, ("half_space", 'HalfSpace("z", at=-0.4)'), "--half-space z=-0.4"),
        (solve, ("reference", "1"), "reference=1"),
        (check.command, ("Screen",), "Screen In this command, Screen is --screen."),
        (view.command, ("Screen",), "Screen"),
        (view.command, ("up", "(0, 0, 1)"), "--up 0,0,1"),
        (speaker, ("unit", '"mm"'), 'unit = "mm" in the drivers\' file'),
        (speaker, ("distance", "None"), 'distance = "far" in the drivers\' file'),
    ],
)
def test_marked_arguments_become_flags(command, named, shown):
    assert with_flags(bnm.BnmError(argument(*named)).message, command) == shown


@given(st.lists(st.sampled_from(["size=1", "time_limit", "Soft()", "Screen", "'", " ", "/"])).map("".join))
def test_the_users_names_stay_as_they_are(name):
    error = bnm.BnmError(f"The patch {name!r} needs a {argument('time_limit')}.")
    assert with_flags(error.message, solve) == f"The patch {name!r} needs a --time-limit."


@pytest.mark.filterwarnings("always:.*did not converge")
def test_a_sweeps_warning_names_flags_also_when_it_is_resumed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_mesh(bnm.shapes.circle(0.5), Path("circle.msh"))
    line = "solve circle.msh --frequency 100,200 --plane-wave 1,0 --neurons 2 --no-picture --quiet --out run"
    for _ in range(2):
        with pytest.raises(SystemExit, match="1"):
            main(line.split())
        assert "above --tol 0.01" in capsys.readouterr().err


def test_the_advice_for_a_box_on_the_floor_works_as_typed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_mesh(bnm.shapes.box((0.2, 0.3, 0.4), size=0.1, center=(0, 0, 0.2)), Path("box.msh"))

    def run(line):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        return ended.value.code, capsys.readouterr().err

    for line in (
        "check box.msh",
        "solve box.msh --frequency 100 --velocity 1 --as-meshed --no-picture --out run",
    ):
        status, said = run(f"{line} --symmetry z")
        assert status == 2 and "--open-planes z" in said and "load_mesh" not in said
        assert run(f"{line} --symmetry z --open-planes z")[0] == 0

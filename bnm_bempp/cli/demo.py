"""`bnm demo`: solve the sample loudspeaker and draw it."""

import itertools
from importlib import resources
from pathlib import Path

import click

from .._base.errors import BnmError
from .._base.files import make_folder, write_bytes

_SAMPLE = "loudspeaker.step"
_FREQUENCY = 2000  # In Hz.
_EDGE_METRES = 0.012  # About 14 elements to a wavelength at that frequency.


def _new_folder(out: Path | None) -> Path:
    if out is None:
        names = itertools.chain(["bnm-demo"], (f"bnm-demo-{number}" for number in itertools.count(2)))
        out = next(Path(name) for name in names if not Path(name).exists())
    elif out.exists() and any(out.iterdir()):
        raise BnmError(f"{str(out)!r} is not empty; choose another folder.")
    make_folder(out)
    return out


@click.command("demo")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="A new or empty folder for the results.  [default: bnm-demo]",
)
def command(out: Path | None) -> None:
    """Solve a sample loudspeaker, and write its CAD file, the solution and pictures."""
    from ..mesh.load import load_mesh
    from ..physics.conditions import Velocity
    from ..physics.problems import Helmholtz
    from ..solver.solve import solve
    from ..viewing.save_plot import save_plot

    folder = _new_folder(out)
    write_bytes(folder / _SAMPLE, (resources.files("bnm_bempp") / "samples" / _SAMPLE).read_bytes())
    mesh = load_mesh(folder / _SAMPLE, size=_EDGE_METRES)
    click.echo(f"A loudspeaker of {len(mesh.points):,} nodes, whose woofer moves at {_FREQUENCY:,} Hz")
    solution = solve(Helmholtz(mesh, _FREQUENCY, boundary={"woofer": Velocity(0.01)}), progress=True)
    click.echo(f"Solved with {solution.neurons:,} neurons; error estimate {solution.total_error:.2g}")
    solution.save(folder / "solution.npz")
    click.echo(f"Wrote {folder / 'solution.npz'}, which `bnm view` opens in a window")
    for name, what in (("field.html", "a page to explore in a browser"), ("field.png", "a picture")):
        save_plot(solution, folder / name, quantity="real", title="Loudspeaker")
        click.echo(f"Wrote {folder / name}, {what}")

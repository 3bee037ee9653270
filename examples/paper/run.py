"""Make every table and figure of the paper: python examples/paper/run.py --out paper-results --binn"""

from functools import partial
from importlib.util import find_spec
from pathlib import Path

import click
import figures
import tables
from runs import SEEDS, binn_field

EXPERIMENTS = ("square", "flower", "star", "sphere")


@click.command()
@click.argument("experiments", nargs=-1, type=click.Choice(EXPERIMENTS))
@click.option("--out", default="paper-results", type=click.Path(file_okay=False, path_type=Path))
@click.option("--binn", is_flag=True, help="Also train BINN, which needs PyTorch and about ten minutes.")
@click.option("--quick", is_flag=True, help="One seed, coarse figures and ten steps of BINN.")
def main(experiments, out, binn, quick):
    """Write a Markdown table and a PNG figure for each experiment, by default for all."""
    if binn and not find_spec("torch"):
        raise click.UsageError('--binn needs PyTorch; run pip install "bnm-bempp[binn]".')
    out.mkdir(parents=True, exist_ok=True)
    seeds, pixels = (SEEDS[:1], 12) if quick else (SEEDS, 80)
    trained = partial(binn_field, folder=out, steps=10 if quick else None) if binn else None
    for name in experiments or EXPERIMENTS:
        table = tables.markdown(getattr(tables, name)(seeds, trained))
        (out / f"{name}.md").write_text(table, encoding="utf-8")
        click.echo(f"{name}\n{table}")
        getattr(figures, name)(pixels, trained).savefig(out / f"{name}.png", dpi=80)
        if name == "square":
            ranges = ((9,), (20, 60)) if quick else ((3, 6, 9), (12, 20, 28, 40, 60, 100))
            figures.convergence(seeds, *ranges).savefig(out / "convergence.png", dpi=80)


if __name__ == "__main__":
    main()

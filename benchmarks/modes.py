"""The modes of a box and of a sphere at default settings, against separation of variables."""

import itertools
import time

import click
import numpy as np
from scipy import optimize, special

import bnm_bempp as bnm

SIDES = np.array([5.0, 4.0, 2.6])
HERTZ = 343 / (2 * np.pi)  # For a wavenumber of 1/m.
Job = tuple[bnm.Helmholtz, np.ndarray]


def box(conductance: float = 0.0) -> Job:
    """The first 50 modes. Their decay is that of Morse and Ingard's formula for nearly rigid walls."""
    orders = np.array(list(itertools.product(range(9), repeat=3))[1:])
    decays = conductance * (np.where(orders > 0, 2, 1) / SIDES).sum(axis=1)
    exact = HERTZ * (np.pi * np.linalg.norm(orders / SIDES, axis=1) - 1j * decays)
    walls = bnm.Impedance(1.21 * 343 / conductance) if conductance else None
    return bnm.Helmholtz(bnm.shapes.box(SIDES), 100, side="interior", boundary=walls), np.sort(exact)


def damped() -> Job:
    return box(0.005)


def sphere() -> Job:
    """The modes lie at the zeros of the slopes of the spherical Bessel functions."""
    x = np.arange(0.5, 12, 0.05)
    exact = []
    for n in range(10):
        for start in x[:-1][np.diff(np.sign(special.spherical_jn(n, x, True))) != 0]:
            zero = optimize.brentq(lambda x, n=n: special.spherical_jn(n, x, True), start, start + 0.05)
            exact += [HERTZ * zero + 0j] * (2 * n + 1)
    return bnm.Helmholtz(bnm.shapes.sphere(1.0), 100, side="interior"), np.sort(exact)


JOBS = {job.__name__: job for job in (box, damped, sphere)}


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(JOBS)))
@click.option("--count", default=50, help="Search a band that holds at least so many modes.")
def main(names: tuple[str, ...], count: int) -> None:
    for name in names or JOBS:
        problem, exact = JOBS[name]()
        wanted = count + np.argmax(np.diff(exact.real)[count - 1 :] > 0.005 * exact.real[count])
        started = time.perf_counter()
        found = bnm.modes(problem, (0, exact[wanted - 1 : wanted + 1].real.mean()))
        text = f"{name}: {len(found)} modes of {wanted} in {time.perf_counter() - started:.0f} s"
        if len(found) == wanted:
            exact = exact[:wanted]
            error = abs(found.frequencies / exact - 1).max()
            text += f"; frequencies within {error:.1e}, estimated {max(own.mesh_error for own in found):.1e}"
            if exact.imag.any():
                # Modes that nearly coincide may change places, so the rates are compared in rising order.
                ratios = np.sort(found.frequencies.imag) / np.sort(exact.imag)
                text += f"; decay rates within {abs(ratios - 1).max():.1%}"
        print(text, flush=True)


if __name__ == "__main__":
    main()

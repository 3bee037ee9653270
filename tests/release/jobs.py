"""The jobs whose results the release saved in `saved/`. They use the public interface alone."""

from pathlib import Path

import numpy as np

import bnm_bempp as bnm
from bnm_bempp.cli.main import main

SAVED = Path(__file__).parent / "saved"
STARTED, ADDED = (300.0, 500.0), 400.0  # Hz: those in each folder, and the one that resumes it.
POINTS = np.array([[0.5, 0.1, 0.2], [-0.2, 0.6, -0.3], [0.01, 0.02, 0.03]])  # The last is inside the ball.
OUTSIDE = POINTS[:2]


def ball(radius=0.1):
    """The points and cells of 32 triangles on a sphere, from an octahedron and without Gmsh."""
    points, cells = [], []
    for signs in np.ndindex(2, 2, 2):
        a, b, c = np.diag(1 - 2 * np.array(signs))[:: (-1) ** sum(signs)]
        cells += [len(points) + np.array(cell) for cell in ((0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5))]
        points += [a, b, c, a + b, b + c, c + a]
    points, index = np.unique(points, axis=0, return_inverse=True)
    return radius * points / np.linalg.norm(points, axis=1, keepdims=True), index.ravel()[np.array(cells)]


def ball_in_patches():
    points, cells = ball()
    octant = (points[cells].mean(axis=1) > 0) @ [4, 2, 1]
    return bnm.Mesh(points, cells, {f"octant{number}": octant == number for number in range(8)})


def mixed_problem(velocity=lambda points, normals: 1e-3 * (1 + 5 * points[:, 0]), **changes):
    """Every condition of a solid and both sources, in a lossy medium."""
    boundary = {
        "octant0": bnm.Velocity(velocity),
        "octant1": bnm.Impedance(bnm.Table([100, 1000], [400 + 100j, 900 - 50j])),
        "octant2": bnm.Soft(),
        "octant3": bnm.Dirichlet(0.5j),
        "octant4": bnm.Neumann(2.0),
        "octant5": bnm.Rigid(),
        "octant6": bnm.Impedance(800),
    }
    stated = {
        "boundary": boundary,
        "incident": [bnm.PlaneWave((1, 2, 2), 1 - 1j), bnm.PointSource((0, 0.1, 0.8), 3.0)],
        "sound_speed": 340.0,
        "density": 1.2,
        "attenuation": 0.01,
    }
    return bnm.Helmholtz(ball_in_patches(), 300, **stated | changes)


def fluid_and_screen_problem(**changes):
    """A drop of another fluid, below a square screen."""
    points, cells = ball()
    square = [(x, y, 0.3) for x in (-0.1, 0, 0.1) for y in (-0.1, 0, 0.1)]
    halves = [cell for i in (0, 1, 3, 4) for cell in ((i, i + 3, i + 4), (i, i + 4, i + 1))]
    mesh = bnm.Mesh(
        np.vstack([points, square]),
        np.vstack([cells, len(points) + np.array(halves)]),
        {"drop": np.arange(32), "plate": 32 + np.arange(8)},
    )
    stated = {
        "boundary": {"drop": bnm.Fluid(400.0, 2.0, 0.1), "plate": bnm.Screen(bnm.Velocity(1e-3))},
        "incident": bnm.PlaneWave((0, 0, 1)),
    }
    return bnm.Helmholtz(mesh, 300, **stated | changes)


def mixed_sweep(frequencies, out, seed=3, options=(), **changes):
    problem = mixed_problem(**changes)
    return bnm.sweep(problem, frequencies, 5e-3, out=out, progress=False, seed=seed, **dict(options))


def fluid_and_screen_sweep(frequencies, out, **changes):
    return bnm.sweep(fluid_and_screen_problem(**changes), frequencies, out=out, progress=False)


def hrtf(frequencies, out, positions=OUTSIDE, **options):
    head = bnm.Helmholtz(bnm.Mesh(*ball()), 300)
    ears = [(0.024, 0.08, 0.024), (-0.024, -0.08, -0.024)]
    return bnm.hrtf(head, frequencies, positions, ears, out=out, progress=False, **options)


# The flags of the folders that `bnm solve` made. Each command runs in the folder that holds its input.
COMMANDS = {
    "backscatter": "ball.obj --soft --backscatter 0,0,1 --backscatter 1,2,2",
    "cad_given_size": "block.brep --unit mm --size 0.06 --plane-wave 1,2,2 --far-field 0,0,1",
    "cad_default_size": "block.brep --unit mm --plane-wave 1,2,2 --far-field 0,0,1",
}


def command(name, frequencies, *more):
    """The exit status of the command that made the folder `name`."""
    listed = ",".join(f"{frequency:g}" for frequency in frequencies)
    flags = [*COMMANDS[name].split(), "--frequency", listed, "--out", name, "--no-picture", "--quiet", *more]
    try:
        main(["solve", *flags])
    except SystemExit as ended:
        return ended.code


def table(path):
    """The columns of a CSV file that the command wrote, by their names."""
    header, *rows = [line.split(",") for line in Path(path).read_text().splitlines() if line[0] != "#"]
    return dict(zip(header, np.array(rows, float).T, strict=True))


def readings(solution):
    """A few numbers that draw on every part of a solution."""
    return {
        "surface": solution.surface[:4],
        "flux": solution.flux[:4],
        "field": solution.field(POINTS),
        "far_field": solution.far_field(OUTSIDE),
    }

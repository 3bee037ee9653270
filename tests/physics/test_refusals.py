"""Bad input gets an error that names the cause and the cure."""

import numpy as np
import pytest
from support import joined, shape

import bnm_bempp as bnm

WAVE = bnm.PlaneWave((0, 0, 1))


def box():
    return shape("box", size=0.25)


def solve(mesh=None, options=None, **changes):
    return bnm.solve(
        bnm.Helmholtz(mesh or box(), **{"frequency": 100, "incident": WAVE} | changes),
        **options or {},
        accuracy=None,
    )


def overlapping():
    return bnm.Mesh(box().points, box().cells, {"a": [0, 1, 2], "b": [2, 3]})


def nested():
    return joined(outer=shape("sphere", size=0.3), inner=shape("sphere", 0.5, 0.25))


CASES = {
    "positive number": lambda: solve(frequency=0),
    "frequency is nan": lambda: solve(frequency=float("nan")),
    "frequency is '100'": lambda: solve(frequency="100"),
    "not both": lambda: solve(wavenumber=1),
    "positive imaginary part": lambda: solve(frequency=None, wavenumber=1 - 1j),
    "sound_speed is -1": lambda: solve(sound_speed=-1),
    "'exterior' or 'interior'": lambda: solve(side="outside"),
    "load_mesh": lambda: solve("head.ply"),
    "direction is zero": lambda: bnm.PlaneWave((0, 0, 0)),
    "not finite": lambda: bnm.PointSource((0, np.inf, 0)),
    "3 coordinates": lambda: solve(incident=bnm.PlaneWave((1, 0))),
    "give a PlaneWave": lambda: solve(incident=(0, 0, 1)),
    "inside the body": lambda: solve(incident=bnm.PointSource((0.1, 0, 0))),
    "on the boundary": lambda: solve(incident=bnm.PointSource((0.5, 0.1, 0.2))),
    "outside the enclosure": lambda: solve(side="interior", incident=bnm.PointSource((2, 0, 0))),
    "no source": lambda: solve(incident=None),
    "the mesh has 'xmin'": lambda: solve(boundary={"woofer": bnm.Soft()}),
    r"call it: Soft\(\)": lambda: solve(boundary=bnm.Soft),
    "one condition": lambda: solve(overlapping(), boundary={"a": bnm.Soft(), "b": bnm.Velocity(1)}),
    "add energy": lambda: bnm.Impedance(-1 + 2j),
    "real part -2": lambda: solve(boundary=bnm.Impedance(lambda x, n: -2 + 0 * x[:, 0])),
    "use Soft": lambda: bnm.Impedance(0),
    "array of shape": lambda: bnm.Velocity(np.ones(5)),
    "one number for each": lambda: solve(boundary=bnm.Velocity(lambda x, n: n)),
    "NaN or infinity at": lambda: solve(
        boundary=bnm.Dirichlet(lambda x, n: np.where(x[:, 0] > 0, np.nan, 1))
    ),
    r"f\(points, normals\)": lambda: solve(boundary=bnm.Neumann(lambda x: 1)),
    "'xmax'.* have no condition": lambda: bnm.Laplace(box(), boundary={"xmin": bnm.Dirichlet(1)}),
    "is acoustic": lambda: bnm.Laplace(box(), boundary=bnm.Velocity(1)),
    "all faces of its part": lambda: solve(boundary={"xmin": bnm.Fluid(300, 2)}),
    "'inner'.* needs fluid on both sides": lambda: solve(nested(), boundary={"inner": bnm.Fluid(300, 2)}),
    "screen cannot have": lambda: bnm.Screen(bnm.Fluid(300, 2)),
    "with Screen": lambda: solve(shape("disc")),
    "crosses its symmetry plane": lambda: solve(symmetry="x"),
    "twice": lambda: bnm.Table([1, 1], [2, 3]),
    "no answer is possible.*refine it": lambda: solve(frequency=2000),
    'unit="mm"': lambda: solve(shape("box", (200, 200, 200), 50), frequency=1000),
    "below 1": lambda: solve(options={"tol": 1}),
    "neurons is 0": lambda: solve(options={"neurons": 0}),
    '"cos" or "tanh"': lambda: solve(options={"activation": "relu"}),
    "give neurons=M": lambda: solve(options={"gamma": 1.0}),
    "transpose": lambda: solve().field(np.ones((3, 10))),
    "directions is zero": lambda: solve().far_field([[0, 0, 0]]),
    "'total' or 'scattered'": lambda: solve().field([2, 0, 0], "all"),
    "no far field": lambda: solve(side="interior", incident=bnm.PointSource((0, 0, 0))).far_field([1, 0, 0]),
    "Helmholtz or a Laplace": lambda: bnm.solve(box(), accuracy=None),
}


@pytest.mark.parametrize("message", CASES)
def test_refusal(message):
    with pytest.raises(bnm.BnmError, match=message):
        CASES[message]()


def test_a_job_too_big_is_refused_before_it_starts():
    with bnm.limits(memory_gb=0.01), pytest.raises(bnm.BnmError, match=r"needs about .* GB.*coarser mesh"):
        solve()


def test_segments_of_too_high_an_order_are_refused():
    angles = 2 * np.pi * np.arange(40) / 40
    cells = (np.arange(0, 40, 10)[:, None] + [0, 10, *range(1, 10)]) % 40
    ring = bnm.Mesh(np.column_stack([np.cos(angles), np.sin(angles)]), cells)
    with pytest.raises(bnm.BnmError, match="order 8 or less"):
        bnm.solve(bnm.Laplace(ring, boundary=bnm.Dirichlet(1)), accuracy=None)


def test_absorption_coefficients_are_no_impedance():
    table = bnm.Table([100, 200], [0.1, 0.9])
    room = {"side": "interior", "boundary": bnm.Impedance(table), "incident": bnm.PointSource((0.2, 0.1))}
    with pytest.raises(bnm.BnmError, match="may be absorption coefficients, or impedances"):
        bnm.solve(bnm.Helmholtz(bnm.shapes.circle(1.0, 0.2), 150, **room), accuracy=None)
    # In units in which the fluid's impedance is 1, they are ordinary impedances.
    assert bnm.solve(
        bnm.Helmholtz(bnm.shapes.circle(1.0, 0.2, 2), 150, sound_speed=400, density=1 / 400, **room),
        accuracy=None,
    )


def test_a_source_within_thick_walls_is_told_its_side():
    walls = bnm.merge(bnm.shapes.circle(1.2, 0.3, 2), bnm.shapes.circle(1.0, 0.3, 2))
    source = bnm.PointSource((0.2, 0.1))
    with pytest.raises(bnm.BnmError, match='in a cavity.*side="exterior"'):
        bnm.solve(bnm.Helmholtz(walls, 30, side="interior", incident=source), accuracy=None)
    room = bnm.Helmholtz(bnm.shapes.circle(1.0, 0.3, 2), 30, side="interior", incident=source)
    within = bnm.solve(bnm.Helmholtz(walls, 30, incident=source), 1e-4, accuracy=None)
    assert within.field((0.5, 0)) == pytest.approx(
        bnm.solve(room, 1e-4, accuracy=None).field((0.5, 0)), rel=1e-3
    )


def test_neumann_data_may_be_unbalanced_only_by_the_error_of_the_mesh():
    square = bnm.shapes.polygon([(0, 0), (1, 0), (1, 1), (0, 1)], 0.25)
    with pytest.raises(bnm.BnmError, match="net flux"):
        bnm.solve(
            bnm.Laplace(square, boundary=bnm.Neumann(lambda points, normals: normals[:, 0] + 0.004)),
            accuracy=None,
        )
    angles = np.append(np.linspace(0, np.pi, 7)[:-1], np.linspace(np.pi, 2 * np.pi, 30)[:-1])
    ring = np.arange(len(angles))
    circle = bnm.Mesh(
        np.column_stack([np.cos(angles), np.sin(angles)]), np.column_stack([ring, np.roll(ring, -1)])
    )
    solution = bnm.solve(
        bnm.Laplace(circle, boundary=bnm.Neumann(lambda points, normals: points[:, 1])), accuracy=None
    )
    assert np.diff(solution.field([(0, 0), (0, 0.5)])) == pytest.approx(0.5, rel=0.03)


def half_rod(side, inward=False, driven_from=0.149):
    """It is open in y=0, lies on the given side of that, and is driven beyond the given distance."""
    points = np.array([(0.05, 0), (0.05, 0.15), (-0.05, 0.15), (-0.05, 0)]) * side
    rod = bnm.shapes.polygon(points, 0.05, 1)
    heights = side * rod.points[rod.cells, 1]
    kept = heights.max(axis=1) > 1e-9
    cells = rod.cells[kept][:, ::-1] if inward else rod.cells[kept]
    mesh = bnm.Mesh(rod.points, cells, {"throat": heights[kept].min(axis=1) > driven_from})
    return bnm.Helmholtz(mesh, 400, boundary={"throat": bnm.Velocity(0.01)}, symmetry="y")


@pytest.mark.filterwarnings("ignore:The mesh was mended")
@pytest.mark.parametrize("arguments", [(-1, False), (1, True), (-1, True)])
def test_what_may_be_a_horn_or_half_a_body_is_refused(arguments):
    with pytest.raises(bnm.BnmError, match="may be half a body, or a recess.*HalfSpace"):
        bnm.solve(half_rod(*arguments))


@pytest.mark.filterwarnings("ignore:The mesh was mended")
@pytest.mark.parametrize("arguments", [(1, False), (-1, False, -1), (1, True, -1)])
def test_a_plain_half_is_no_recess(arguments):
    assert bnm.solve(half_rod(*arguments)).converged

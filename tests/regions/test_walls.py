"""Absorption coefficients, boundary layers, permeable screens and lossy media, against closed forms."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from regions.assemblies import DENSITY, SPEED, arc, around, built, escaped, floor, outline, path
from regions.series import Layers, radial
from scipy import integrate, special
from support import relative, shape

import bnm_bempp as bnm
from bnm_bempp.formulation.boundary_data import Excitation
from bnm_bempp.formulation.equations import Equations
from bnm_bempp.solver.power.walls import wall_dissipation
from bnm_bempp.solver.record import record_of

RHO_C = SPEED * DENSITY
VISCOSITY, PRANDTL, GAMMA = 1.82e-5, 0.71, 1.4


def duct(dim, radius, length, size, *sheets):
    """A duct with the patch "piston" at the height 0, and a patch "sheet" across it at any further height."""
    corners = [(radius, height) for height in (0, *sheets, length)]
    profile = {
        "piston": path((0, 0), corners[0]),
        "wall": path(*corners),
        "end": path(corners[-1], (0, length)),
    }
    if sheets:
        profile["sheet"] = path((0, sheets[0]), corners[1])
    symmetry = "xy"[: dim - 1]
    return {"mesh": built(dim, profile, size, symmetry=symmetry), "symmetry": symmetry, "side": "interior"}


def driven(frequency, boundary, **problem):
    return bnm.solve(
        bnm.Helmholtz(frequency=frequency, boundary=boundary | {"piston": bnm.Velocity(1.0)}, **problem)
    )


def absorbed(impedance):
    """The coefficient at normal incidence."""
    return 1 - abs((impedance - RHO_C) / (impedance + RHO_C)) ** 2


def behind_air(impedance, frequency, length):
    """The impedance that is seen through this `length` of air. A negative one undoes that."""
    tangent = np.tan(2 * np.pi * frequency / SPEED * length)
    return RHO_C * (impedance - 1j * RHO_C * tangent) / (RHO_C - 1j * impedance * tangent)


# Absorption coefficients.


@pytest.mark.parametrize("alpha", [0.02, 0.5, 0.95, bnm.Table([250, 1000], [0.0, 0.9])])
def test_an_absorbing_wall_has_its_coefficient_at_random_incidence(alpha):
    solution = driven(500, {"end": bnm.Absorption(alpha)}, **duct(2, 0.05, 0.1, 0.05))

    def weighted(angle):
        return (1 - abs((z * np.cos(angle) - 1) / (z * np.cos(angle) + 1)) ** 2) * np.sin(2 * angle)

    z = behind_air(solution.radiation_impedance("piston"), 500, -0.1) / RHO_C
    assert z.real > 1.56 and abs(z.imag) < 0.03 * z.real
    expected = 0.3 if isinstance(alpha, bnm.Table) else alpha
    assert integrate.quad(weighted, 0, np.pi / 2)[0] == pytest.approx(expected, rel=0.01)


# Boundary layers.


def zwikker_kosten(dim, radius, frequency):
    """The wavenumber and the impedance of a tube, or of a slit of this half width."""
    omega = 2 * np.pi * frequency

    def mean_profile(diffusivity):
        x = radius * np.sqrt(1j * omega / diffusivity)
        return np.tan(x) / x if dim == 2 else 2 * special.jv(1, x) / (x * special.jv(0, x))

    density = DENSITY / (1 - mean_profile(VISCOSITY / DENSITY))
    modulus = DENSITY * SPEED**2 / (1 + (GAMMA - 1) * mean_profile(VISCOSITY / DENSITY / PRANDTL))
    return omega * np.sqrt(density / modulus), np.sqrt(density * modulus)


@pytest.mark.parametrize(
    "dim, layers, end, detuning",
    [
        *((2, 10, "closed", detuning) for detuning in (0.6, 0.97, 1, 1.03)),
        (2, 10, "open", 1),
        (2, 4, "closed", 1),
        pytest.param(3, 10, "closed", 1, marks=pytest.mark.long),
        pytest.param(3, 4, "closed", 1, marks=pytest.mark.long),
        pytest.param(3, 10, "open", 1, marks=pytest.mark.long),
    ],
)
def test_a_narrow_duct_has_the_resonance_of_zwikker_and_kosten(dim, layers, end, detuning):
    resonance = 2500 if dim == 2 else 20_000  # The tube is shorter, to be quick.
    radius = layers * np.sqrt(VISCOSITY / (np.pi * resonance * DENSITY))
    length = (np.pi if end == "closed" else np.pi / 2) / zwikker_kosten(dim, radius, resonance)[0].real
    frequency = detuning * resonance
    k, impedance = zwikker_kosten(dim, radius, frequency)
    exact = impedance * (1j / np.tan(k * length) if end == "closed" else -1j * np.tan(k * length))
    boundary = {"wall": bnm.BoundaryLayer(), "end": bnm.Rigid() if end == "closed" else bnm.Soft()}
    solution = driven(frequency, boundary, **duct(dim, radius, length, length / (8 if dim == 2 else 14)))
    assert solution.radiation_impedance("piston") == pytest.approx(exact, rel=0.025)
    assert -solution.radiated_power("wall") == pytest.approx(solution.radiated_power("piston"), rel=0.01)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_gap_without_room_for_its_layers_is_refused(dim):
    with pytest.raises(bnm.BnmError, match=r"gap at .* 'wall'.* at 100 Hz a BoundaryLayer needs 1.56 mm"):
        driven(100, {"wall": bnm.BoundaryLayer()}, **duct(dim, 5e-4, 5e-3, 1e-3))


def test_the_tip_of_a_wedge_is_no_narrow_gap():
    corners = np.array([(1, 0.3), (0.01, 0.003), (0, 0), (0.01, -0.003), (1, -0.3)]) / 10
    mesh = outline({"wall": path(*corners), "piston": path(corners[-1], corners[0])}, 0.05)
    assert driven(100, {"wall": bnm.BoundaryLayer()}, mesh=mesh, side="interior").radiated_power("wall") < 0


# Permeable screens and bulk absorbers.


@pytest.mark.parametrize(
    "dim, frequency, sheet",
    [
        (2, 60, 5.0),
        (2, 60, 400.0),
        (2, 500, 400 - 500j),
        (2, 900, 3000 - 200j),
        pytest.param(3, 500, 400 - 500j, marks=pytest.mark.long),
    ],
)
def test_a_perforate_before_a_cavity_has_the_absorption_of_its_transfer_matrix(dim, frequency, sheet):
    boundary = {"sheet": bnm.Screen(bnm.TransferImpedance(sheet))}
    solution = driven(frequency, boundary, **duct(dim, 0.04, 0.2, 0.04, 0.12))
    exact = behind_air(sheet + 1j * RHO_C / np.tan(2 * np.pi * frequency / SPEED * 0.08), frequency, 0.12)
    found = solution.radiation_impedance("piston")
    assert absorbed(found) == pytest.approx(absorbed(exact), abs=0.005)
    assert (found.real, found.imag) == pytest.approx((exact.real, exact.imag), rel=0.02)
    assert -solution.radiated_power("sheet") == pytest.approx(solution.radiated_power("piston"), rel=0.01)


def miki(frequency, resistivity):
    """His equations 30 to 34, for exp(+j omega t): the impedance, and the constant of propagation."""
    x = frequency / resistivity
    impedance = RHO_C * (1 + 0.070 * x**-0.632 - 0.107j * x**-0.632)
    return impedance, 2 * np.pi * frequency / SPEED * (0.160 * x**-0.618 + 1j * (1 + 0.109 * x**-0.618))


@pytest.mark.parametrize(
    "dim, frequency, cloth",
    [(2, 150, 0), (2, 1200, 0), (2, 500, 300), pytest.param(3, 500, 0, marks=pytest.mark.long)],
)
def test_a_layer_of_bulk_absorber_has_the_absorption_of_its_transfer_matrix(dim, frequency, cloth):
    material = bnm.PorousFluid(10_000)
    sheet = bnm.Screen(bnm.TransferImpedance(cloth), fluid=material) if cloth else material
    problem = duct(dim, 0.04, 0.2, 0.04, 0.12)
    solution = driven(frequency, {"sheet": sheet}, **problem)
    impedance, propagation = miki(frequency, 10_000)
    exact = behind_air(cloth + np.conj(impedance / np.tanh(propagation * 0.08)), frequency, 0.12)
    found = solution.radiation_impedance("piston")
    assert absorbed(found) == pytest.approx(absorbed(exact), abs=0.005)
    # A screen takes only its own share. The faces of a fluid take what that fluid dissipates.
    share = cloth / behind_air(exact, frequency, -0.12).real if cloth else 1
    taken = -solution.radiated_power("sheet")
    assert taken == pytest.approx(share * solution.radiated_power("piston"), rel=0.02)


@pytest.mark.parametrize("sheet, k", [(20.0, 1.5), (400 - 300j, 1.5), (400.0, 0.05)])
def test_a_permeable_circle_has_the_field_of_its_series(sheet, k):
    mesh, n = built(2, {"cloth": arc(1)}, 0.4), np.arange(16)
    (j, h), (dj, dh) = radial(2, n, k)
    scattered = -dj / (dh + 1j * RHO_C / sheet * (h - dh * j / dj))
    problem = {"boundary": bnm.Screen(bnm.TransferImpedance(sheet)), "incident": bnm.PlaneWave((1, 0))}
    points = around(2, 2.0)
    cosines = np.cos(n * np.arctan2(points[:, 1:], points[:, :1]))
    exact = cosines @ (np.where(n, 2, 1) * 1j**n * scattered * special.hankel1(n, 2 * k))
    solution = bnm.solve(bnm.Helmholtz(mesh, wavenumber=k, **problem))
    assert relative(solution.field(points, "scattered"), exact) < 0.02


# Lossy media.


@pytest.mark.parametrize(
    "speed, density", [(0.7 - 0.15j, 2 + 0.7j), pytest.param(0.4 - 0.25j, 2 + 6j, marks=pytest.mark.long)]
)
def test_a_lossy_sphere_has_the_field_and_the_absorption_of_its_series(speed, density):
    k, wave = 1.5, np.array([0, 0, 1.0])
    series = Layers(3, k, [1], [(speed, density)])
    tables = [
        bnm.Table([0, 2 * k * SPEED / (2 * np.pi)], [0.5 * own, 1.5 * own])
        for own in (speed * SPEED, density * DENSITY)
    ]
    mesh = shape("sphere", 1.0, size=0.8, order=2)
    solution = bnm.solve(
        bnm.Helmholtz(mesh, wavenumber=k, boundary=bnm.Fluid(*tables), incident=bnm.PlaneWave(wave))
    )
    for points in around(3, 1.5), around(3, 0.6):
        assert relative(solution.field(points), series.field(points, wave)) < 0.01
    outgoing = series.amplitudes[0, 1]
    section = np.pi / k**2 * (2 * series.n + 1) @ (1 - abs(1 + 2 * outgoing) ** 2)
    assert -solution.radiated_power() == pytest.approx(section / (2 * RHO_C), rel=0.02)


@pytest.mark.parametrize("radius", [0.002, 0.1])
def test_a_circle_pulsates_in_a_porous_surrounding(radius, tmp_path):
    medium = bnm.PorousFluid(10_000).properties([200, 300])
    problem = bnm.Helmholtz(
        built(2, {"body": arc(radius)}, radius / 2), 300, boundary=bnm.Velocity(1.0), **medium
    )
    bnm.solve(problem).save(tmp_path / "porous.npz")
    impedance, propagation = np.conj(miki(300, 10_000))
    k = 1j * propagation
    exact = -1j * impedance * special.hankel1(0, k * radius) / special.hankel1(1, k * radius)
    found = bnm.load_solution(tmp_path / "porous.npz").radiation_impedance()
    assert (found.real, found.imag) == pytest.approx((exact.real, exact.imag), rel=0.01)


def test_a_porous_fluid_adds_no_energy_far_below_the_range_of_its_model():
    with pytest.warns(bnm.BnmWarning, match="Miki's model"):
        tables = bnm.PorousFluid(1e5).properties([5, 20, 200])
    speeds, densities = (np.array(table.values) for table in tables.values())
    moduli = densities * speeds**2
    assert (moduli.imag < 1e-9 * moduli.real).all() and (densities.imag > 0).all()


def test_the_example_of_an_impedance_tube():
    ended = runpy.run_path(Path(__file__).parents[2] / "examples" / "walls" / "impedance_tube.py")
    impedance, propagation = miki(500, 10_000)
    wool = np.conj(impedance / np.tanh(propagation * 0.08))
    cavity = 1j * RHO_C / np.tan(2 * np.pi * 500 / SPEED * 0.08)
    exact = absorbed(np.array([wool, cavity + 400 - 150j * np.pi, wool + 300]))
    assert list(ended["absorption"].values()) == pytest.approx(exact, abs=0.005)
    k, impedance = zwikker_kosten(2, 5e-4, 3240)
    assert ended["lost"] == pytest.approx(1e-7 / 2 * (1j * impedance / np.tan(k * 0.05)).real, rel=0.02)


# Reciprocity and the balance of energy.


def test_what_the_walls_dissipate_is_the_work_of_the_piston():
    boundary = {"wall": bnm.BoundaryLayer(), "end": bnm.Absorption(0.1), "piston": bnm.Velocity(1.0)}
    boundary["sheet"] = bnm.Screen(bnm.TransferImpedance(40 - 100j))
    problem = bnm.Helmholtz(frequency=700, boundary=boundary, **duct(2, 0.004, 0.2, 0.02, 0.12))
    solution = bnm.solve(problem, 1e-3, accuracy=None)
    pressures = record_of(solution).representation.field[:, :, None]
    dissipated = wall_dissipation(Equations(problem, Excitation([()]), True), pressures)
    assert dissipated[0, 0] / 2 == pytest.approx(solution.radiated_power("piston"), rel=0.01)


SCALE = 0.01
WALLS = {
    "absorption": lambda rng: bnm.Absorption(rng.uniform(0.1, 0.9)),
    "boundary layer": lambda rng: bnm.BoundaryLayer(rng.uniform(1, 4) * VISCOSITY),
    "complex fluid": lambda rng: bnm.Fluid(rng.uniform(200, 400) - 60j, rng.uniform(1, 3) + 0.3j),
    "porous fluid": lambda rng: bnm.PorousFluid(rng.uniform(1e4, 5e4)),
    "closed sheet": lambda rng: bnm.Screen(bnm.TransferImpedance(rng.uniform(50, 900) - 200j)),
    "open sheet": lambda rng: bnm.Screen(bnm.TransferImpedance(rng.uniform(50, 900) + 200j)),
    "open absorber": lambda rng: bnm.Screen(bnm.Absorption(rng.uniform(0.1, 0.9)), bnm.BoundaryLayer()),
}


@pytest.mark.parametrize("sign", [0, 1, -1])
@pytest.mark.parametrize("name", WALLS)
def test_reciprocity_and_the_balance_of_energy(name, sign):
    rng = np.random.default_rng([len(name), sign + 1])
    start = 0 if sign else -90
    curves = arc(SCALE, start, rng.uniform(100, 150) if "open" in name else 180 - start)
    mesh = outline({"wall": curves}, SCALE / 3, graded=0)
    k = rng.uniform(0.5, 2) / SCALE
    places = SCALE * rng.uniform([[1.2, 0.2], [-2, 1.1]], [[2, 1], [0, 2]])
    problem = {"wavenumber": k, "boundary": WALLS[name](rng), "half_space": floor(2, sign) if sign else None}
    there, back = (
        bnm.solve(bnm.Helmholtz(mesh, incident=bnm.PointSource(place), **problem)) for place in places
    )
    assert there.field(places[1]) == pytest.approx(back.field(places[0]), rel=0.01)
    given = there.field([places[0] + 1e-9])[0].imag / (2 * k * RHO_C)
    lost = given - escaped(there, 2, above=bool(sign))
    assert -there.radiated_power() == pytest.approx(lost, rel=0.03, abs=1e-3 * given)
    assert lost > 0.003 * given


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: bnm.Absorption(0.99), "more than 0.951"),
        (lambda: bnm.Absorption(bnm.Table([125, 250], [20, 35])), "not a percentage"),
        (lambda: bnm.Absorption(-0.1), "from 0 to 0.951"),
        (lambda: bnm.BoundaryLayer(gamma=0.4), "1 or more"),
        (lambda: bnm.TransferImpedance(-5), "add energy"),
        (lambda: bnm.TransferImpedance(0), "leave that sheet out"),
        (lambda: bnm.Screen(bnm.TransferImpedance(5), bnm.Rigid()), "without a back"),
        (lambda: bnm.Screen(bnm.Rigid(), fluid=bnm.Soft()), "cannot be filled"),
        (
            lambda: bnm.Laplace(
                built(2, {"a": arc(1)}), boundary=bnm.Screen(bnm.Soft(), fluid=bnm.Fluid(1, 1))
            ),
            "acoustic",
        ),
        (lambda: bnm.Fluid(300 + 20j, 1.2), "give its conjugate"),
        (lambda: bnm.Fluid(300, bnm.Table([1, 2], [1.2, 2 - 1j])), "give its conjugate"),
        (lambda: bnm.Fluid(300, 1.2, bnm.Table([1, 2], [1, -1])), "attenuation is -1"),
        (lambda: driven(100, {"end": bnm.TransferImpedance(5)}, **duct(2, 1, 1, 1)), r"give Screen\("),
        (lambda: driven(None, {}, wavenumber=1, sound_speed=340 - 5j, **duct(2, 1, 1, 1)), "give frequency"),
        (lambda: driven(9, {"end": bnm.BoundaryLayer()}, density=1e3, **duct(2, 1, 1, 1)), "values of air"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(bnm.BnmError, match=message):
        make()

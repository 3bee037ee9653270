import ctypes
import ctypes.util
from dataclasses import replace

import numpy as np
import pytest
import sofar
from scipy import special

import bnm_bempp as bnm
from bnm_bempp.formulation.incident import carried_along
from bnm_bempp.physics.directions import ring
from bnm_bempp.solver.estimates.refinement import as_given
from bnm_bempp.solver.options import Options
from bnm_bempp.studies.ears import EarResponses, prepare_ears

RADIUS, FREQUENCIES = 0.09, 300.0 * np.arange(1, 9)
POSITIONS = np.vstack([1.2 * ring("xy", 30, 3), [0.1, 0.1, 0.2]])  # The fourth is on the left.
EARS = (0, RADIUS, 0), (0, -RADIUS, 0)


@pytest.fixture(scope="module")
def head():
    return bnm.Helmholtz(bnm.shapes.sphere(RADIUS, 0.012), 1000)


@pytest.fixture(scope="module")
def hrtf(head):
    return bnm.hrtf(head, FREQUENCIES, POSITIONS, EARS, progress=False, accuracy=None)


def series(k, ear, source):
    """The pressure at `ear`, on or near a rigid sphere, over that at its centre without it."""

    def outgoing(x, derivative=False):
        return special.spherical_jn(n, x, derivative) + 1j * special.spherical_yn(n, x, derivative)

    n, far, near = np.arange(40), np.linalg.norm(source), np.linalg.norm(ear)
    reflection = special.spherical_jn(n, k * RADIUS, True) / outgoing(k * RADIUS, True)
    radial = special.spherical_jn(n, k * near) - reflection * outgoing(k * near)
    legendre = special.eval_legendre(n, ear @ source / (near * far))
    return 1j * k * far * np.exp(-1j * k * far) * ((2 * n + 1) * legendre * outgoing(k * far) * radial).sum()


def free_field(frequency):
    """That of a unit source 1.2 m away."""
    return np.exp(2j * np.pi * frequency / 343 * 1.2) / (4 * np.pi * 1.2)


def test_a_spherical_head_matches_its_series(hrtf):
    wavenumbers = 2 * np.pi * FREQUENCIES / 343
    expected = [
        [[series(k, ear, source) for k in wavenumbers] for ear in np.array(EARS)] for source in POSITIONS
    ]
    assert hrtf.converged and hrtf.values == pytest.approx(np.array(expected), rel=0.03)


def test_other_positions_need_no_solve_and_match_the_series(hrtf):
    positions = np.array([[0.3, -2, 1], [0, 0.1, 0.05], [-40, 0, 0]])
    wavenumbers = 2 * np.pi * FREQUENCIES / 343
    expected = [[[series(k, ear, x) for k in wavenumbers] for ear in np.array(EARS)] for x in positions]
    assert hrtf.at(positions).values == pytest.approx(np.array(expected), rel=0.03, abs=0.01)
    assert hrtf.at(POSITIONS).values == pytest.approx(hrtf.values, rel=2e-3)
    with pytest.raises(bnm.BnmError, match="inside the head"):
        hrtf.at([0, 0.05, 0])


def test_equalisation_leaves_a_flat_diffuse_field_whatever_the_positions(hrtf):
    """A sphere's HRTFs are symmetric about the ear, so Gauss's rule along y gives their mean."""
    heights, weights = np.polynomial.legendre.leggauss(16)
    meridian = 1.2 * np.column_stack([np.sqrt(1 - heights**2), heights, 0 * heights])
    equalised = hrtf.equalised()
    powers = np.average(abs(equalised.at(meridian).values) ** 2, axis=0, weights=weights)
    assert powers == pytest.approx(1, abs=0.01) and equalised.equalised() is equalised


def test_a_folder_serves_other_positions_and_opens_without_its_problem(head, hrtf, tmp_path):
    moved = replace(head, mesh=head.mesh.moved((1, 2, 3)))
    options = {"out": tmp_path, "progress": False, "accuracy": None}
    ears = np.add(EARS, (1, 2, 3))
    bnm.hrtf(moved, FREQUENCIES[:1], POSITIONS[:1], ears, **options)
    before = (tmp_path / "responses" / "300Hz.npz").read_bytes()
    resumed = bnm.hrtf(moved, FREQUENCIES[:2], POSITIONS, ears, **options)
    assert (tmp_path / "responses" / "300Hz.npz").read_bytes() == before
    for found in (resumed, bnm.load_hrtf(tmp_path)):
        assert found.values == pytest.approx(hrtf.values[..., :2], rel=0.01)
        assert found.centre == pytest.approx((1, 2, 3)) and found.ears == pytest.approx(hrtf.ears)
    with pytest.raises(bnm.BnmError, match="holds no HRTFs"):
        bnm.load_hrtf(tmp_path / "responses")


def test_sofa_files_verify_and_the_near_ear_hears_first(hrtf, tmp_path):
    hrtf.save(tmp_path / "tf.sofa")
    hrtf.save(tmp_path / "ir.sofa", impulse_responses=True)
    spectra, pulses = (sofar.read_sofa(str(tmp_path / name), verify=True) for name in ("tf.sofa", "ir.sofa"))
    assert spectra.SourcePosition[3] == pytest.approx([90, 0, 1.2]) and np.array_equal(spectra.N, FREQUENCIES)
    # With SOFA's sign of time, a delay is a falling phase. Woodworth's formula gives 0.67 ms.
    left, right = np.unwrap(np.angle(spectra.Data_Real[3] + 1j * spectra.Data_Imag[3]))[:, -1]
    assert (left - right) / (2 * np.pi * FREQUENCIES[-1]) == pytest.approx(0.7e-3, rel=0.15)
    arrivals = abs(pulses.Data_IR).argmax(axis=2) / pulses.Data_SamplingRate
    assert (arrivals[:, 1] - arrivals[:, 0])[[3, 0, 9]] == pytest.approx([0.7e-3, 0, -0.7e-3], abs=0.22e-3)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ir.sofa", "tf.sofa"]
    for name, message in (("tf.sofa", "exists"), ("tf.wav", "end it in .sofa")):
        with pytest.raises(bnm.BnmError, match=message):
            hrtf.save(tmp_path / name)


def test_the_real_head(shared_data, tmp_path):
    head = bnm.Helmholtz(bnm.load_mesh(shared_data / "meshes" / "head_mesh2hrtf.ply", "mm"), 500)
    ears = (0, 0.066, 0), (0, -0.069, 0)
    bnm.hrtf(head, [500], POSITIONS[[3, 9]], ears, 0.05, progress=False, accuracy=None).save(
        tmp_path / "head.sofa"
    )
    sofa = sofar.read_sofa(str(tmp_path / "head.sofa"), verify=True)
    left, right = np.reshape(sofa.Data_Real + 1j * sofa.Data_Imag, (2, 2)).T
    assert np.angle(left / right) / (2 * np.pi * 500) == pytest.approx([0.8e-3, -0.8e-3], abs=0.15e-3)


@pytest.mark.parametrize(
    "boundary",
    [
        {"hair": bnm.Impedance(800)},
        {"left": bnm.Impedance(bnm.Table([100, 1000], [300, 100 - 50j])), "right": bnm.Porous(2e4, 0.05)},
        {"front": bnm.Impedance(200)},  # Half of each ear.
    ],
)
def test_patches_as_ears_keep_their_conditions_and_agree_with_a_direct_solve(head, tmp_path, boundary):
    x, y, _ = head.mesh.points[head.mesh.cells].mean(axis=1).T
    patches = {"left": y > 0.085, "right": y < -0.085, "hair": abs(y) < 0.04, "front": x > 0}
    mesh, source = bnm.Mesh(head.mesh.points, head.mesh.cells, patches), POSITIONS[1]
    problem = bnm.Helmholtz(mesh, 900, boundary=boundary, incident=bnm.PointSource(source))
    found = bnm.hrtf(problem, [900], source, ("left", "right"), progress=False, accuracy=None)
    direct = bnm.solve(problem, accuracy=None).surface / free_field(900)
    a, b, c = mesh.points[mesh.cells].transpose(1, 0, 2)
    areas, on_cells = np.linalg.norm(np.cross(b - a, c - a), axis=1), direct[mesh.cells].mean(axis=1)
    means = [np.average(on_cells, weights=areas * patches[ear]) for ear in ("left", "right")]
    assert found.values[0, :, 0] == pytest.approx(means, rel=0.01)
    assert found.at(source).values == pytest.approx(found.values, rel=2e-3)
    found.save(tmp_path / "one.sofa")
    with pytest.raises(bnm.BnmError, match="f, 2f, 3f"):
        found.save(tmp_path / "ir.sofa", impulse_responses=True)


@pytest.mark.parametrize(
    ("positions", "ears", "message"),
    [
        (POSITIONS, ((0, 90, 0), (0, -90, 0)), "on the surface, in metres"),
        (POSITIONS, (EARS[0], EARS[0]), "at one place"),
        (POSITIONS, EARS[::-1], "swap the ears"),
        (POSITIONS, ((RADIUS, 0, 0), (-RADIUS, 0, 0)), "rotate the mesh"),
        (POSITIONS, ((0, 0.07, 0), EARS[1]), "left ear.*inside the head"),
        (POSITIONS, "left", r"give \(left, right\)"),
        (POSITIONS, ("left", "right"), "no patch 'left'"),
        ([0.01, 0, 0], EARS, "inside the body"),
    ],
)
def test_refusals(head, positions, ears, message):
    with pytest.raises(bnm.BnmError, match=message):
        bnm.hrtf(head, [500], positions, ears)


@pytest.mark.parametrize("height", [0, 0.01])
@pytest.mark.parametrize("order", [1, 2])
def test_an_ear_is_its_point_on_a_coarse_mesh_or_above_it(order, height):
    head = bnm.Helmholtz(bnm.shapes.sphere(RADIUS, 0.015 * order, order), 2000)
    direction = np.random.default_rng(order).uniform([-0.2, 1, -0.2], [0.2, 1, 0.2])
    ears = (RADIUS + height) * np.outer([1, -1], direction / np.linalg.norm(direction))
    found = bnm.hrtf(head, [2000], POSITIONS, ears, progress=False, accuracy=None)
    expected = np.array([[series(2 * np.pi * 2000 / 343, ear, x) for ear in ears] for x in POSITIONS])
    assert found.ears == pytest.approx(ears, abs=1e-4)
    assert np.linalg.norm(found.values[..., 0] - expected) < 0.02 * np.linalg.norm(expected)


def assert_matches_series(found, accuracy):
    wavenumbers = 2 * np.pi * found.frequencies / 343
    exact = np.array(
        [[[series(k, ear, x) for k in wavenumbers] for ear in np.array(EARS)] for x in POSITIONS]
    )
    error = (np.linalg.norm(found.values - exact, axis=0) / np.linalg.norm(exact, axis=0)).max()
    assert found.converged and error < min(accuracy, 2 * found.total_error)


def test_a_mesh_that_is_too_coarse_is_refined_until_the_values_are_right():
    head = bnm.Helmholtz(bnm.shapes.sphere(RADIUS, 0.04), 100)
    assert_matches_series(bnm.hrtf(head, [400, 3000], POSITIONS, EARS, progress=False), 0.02)


def test_an_ear_stays_on_a_wall_that_curving_moves_inwards():
    """In the hollow of a cup, flat triangles stand in the fluid."""
    cup = bnm.shapes.cup(radius=0.09, height=0.05, thickness=0.02, size=0.04, order=1)
    ears = 0.07 * np.array([[0.2, 0.96**0.5, 0], [-0.2, -(0.96**0.5), 0]]) + [
        0,
        0,
        cup.points[:, 2].max() - 0.01,
    ]
    ((problem, task),) = prepare_ears(bnm.Helmholtz(cup, 500), POSITIONS[:1], ears, Options())
    curved = as_given(problem).raised()
    problem = replace(problem, mesh=curved.mesh)
    sources = carried_along(task.excitation(problem, curved), curved).cases
    assert np.array([source.position for (source,) in sources[:2]]) == pytest.approx(ears, abs=2e-4)


def test_a_dense_scan_is_decimated_and_still_right(monkeypatch):
    ball = bnm.shapes.sphere(RADIUS, 0.007)
    scan = bnm.Helmholtz(bnm.Mesh(ball.points, ball.cells), 100)
    solved_on = []
    result = EarResponses.result

    def noting(task, level, *others):
        solved_on.append(len(level.discretisation.given.cells))
        return result(task, level, *others)

    monkeypatch.setattr("bnm_bempp.studies.ears._FEWEST_TRIANGLES", 500)
    monkeypatch.setattr("bnm_bempp.studies.ears._TRIAL_PHASE", 3.0)
    monkeypatch.setattr(EarResponses, "result", noting)
    assert_matches_series(bnm.hrtf(scan, [1500], POSITIONS, EARS, progress=False), 0.02)
    assert max(solved_on) <= len(ball.cells) / 2


def test_ears_on_a_corner_and_just_inside_a_face_hear_the_surface():
    box = bnm.shapes.box((0.06, 0.2, 0.06), size=0.012)
    corner = np.array([0.03, 0.1, 0.03])
    on_face = box.points[np.linalg.norm(box.points - (-0.02, -0.1, -0.02), axis=1).argmin()]
    problem = bnm.Helmholtz(box, 1000)
    found = bnm.hrtf(
        problem, [1000], POSITIONS[1], (corner, on_face + [0, 0.002, 0]), progress=False, accuracy=None
    )
    assert found.ears + found.centre == pytest.approx(np.array([corner, on_face]))
    direct = bnm.solve(replace(problem, incident=bnm.PointSource(POSITIONS[1] + found.centre)), accuracy=None)
    expected = direct.field([corner, on_face]) / free_field(1000)
    assert found.values[0, :, 0] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("shift", [(0, 0.012, 0), (0.3, -2, 1.7)])
def test_a_head_off_the_origin_is_measured_from_between_its_ears(head, hrtf, shift):
    moved = replace(head, mesh=head.mesh.moved(shift))
    found = bnm.hrtf(moved, FREQUENCIES[-1:], POSITIONS, np.add(EARS, shift), progress=False, accuracy=None)
    assert found.centre == pytest.approx(shift) and found.ears == pytest.approx(hrtf.ears)
    assert found.values[..., 0] == pytest.approx(hrtf.values[..., -1], rel=0.02)


def test_a_folder_tells_ears_apart_within_one_triangle(head, tmp_path):
    corners = head.mesh.points[head.mesh.cells[head.mesh.points[head.mesh.cells[:, 0], 1].argmax()]]
    first, second = [0.3, 0.3, 0.4] @ corners, [0.4, 0.3, 0.3] @ corners
    bnm.hrtf(head, [300], POSITIONS, (first, EARS[1]), out=tmp_path, progress=False, accuracy=None)
    with pytest.raises(bnm.BnmError, match="differs in its"):
        bnm.hrtf(head, [300], POSITIONS, (second, EARS[1]), out=tmp_path, progress=False, accuracy=None)


def test_an_ear_on_a_soft_surface_is_refused(head):
    with pytest.raises(bnm.BnmError, match="left ear lies on a soft surface"):
        bnm.hrtf(replace(head, boundary=bnm.Soft()), [500], POSITIONS, EARS)


@pytest.fixture(scope="module")
def mysofa():
    if (name := ctypes.util.find_library("mysofa")) is None:
        pytest.skip("libmysofa is not installed")
    library = ctypes.CDLL(name)
    library.mysofa_open.restype = ctypes.c_void_p
    library.mysofa_close.argtypes = [ctypes.c_void_p]
    return library


@pytest.mark.parametrize(
    ("count", "frequencies", "left_ear"),
    [(1, 20, (0, 0.09, 0)), (40, 41, (0.025, 0.08, -0.021)), (12_000, 220, (0, 0.09, 0))],
)
def test_libmysofa_opens_the_files_and_finds_each_response(
    hrtf, mysofa, tmp_path, count, frequencies, left_ear
):
    random = np.random.default_rng(0)
    positions = random.normal(size=(count, 3))
    positions /= np.linalg.norm(positions, axis=1, keepdims=True)
    made = replace(
        hrtf,
        frequencies=200.0 * np.arange(1, frequencies + 1),
        positions=positions,
        ears=np.outer([1, -1], left_ear),
        values=random.normal(size=(count, 2, frequencies)) + 0j,
    )
    made.save(tmp_path / "ir.sofa", impulse_responses=True)
    taps, code = ctypes.c_int(), ctypes.c_int()
    rate = ctypes.c_float(400 * frequencies)
    opened = mysofa.mysofa_open(bytes(tmp_path / "ir.sofa"), rate, ctypes.byref(taps), ctypes.byref(code))
    assert (code.value, taps.value) == (0, 2 * frequencies)

    pulses, delays = np.zeros((2, taps.value), np.float32), np.zeros((2, 1), np.float32)
    outputs = (row.ctypes for row in (*pulses, *delays))
    mysofa.mysofa_getfilter_float(ctypes.c_void_p(opened), *map(ctypes.c_float, positions[-1]), *outputs)
    mysofa.mysofa_close(opened)
    heard, given = abs(np.fft.rfft(pulses))[:, 1:], abs(made.values[-1])
    assert heard / heard.max() == pytest.approx(given / given.max(), abs=0.01)


def test_a_set_that_no_renderer_opens_is_refused(hrtf, tmp_path):
    count = 2**21 + 1
    huge = replace(
        hrtf,
        positions=np.broadcast_to(POSITIONS[0], (count, 3)),
        values=np.broadcast_to(1.0, (count, 2, len(FREQUENCIES))),
    )
    with pytest.raises(bnm.BnmError, match="at most 256 MiB"):
        huge.save(tmp_path / "huge.sofa")

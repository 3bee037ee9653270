import numpy as np
import pytest
import sofar
from scipy import special

import bnm_bempp as bnm
from bnm_bempp.physics.directions import ring

RADIUS, FREQUENCIES = 0.09, 300.0 * np.arange(1, 9)
POSITIONS = np.vstack([1.2 * ring("xy", 30, 3), [0.1, 0.1, 0.2]])  # The fourth is on the left.
EARS = (0, RADIUS, 0), (0, -RADIUS, 0)


@pytest.fixture(scope="module")
def head():
    return bnm.Helmholtz(bnm.shapes.sphere(RADIUS, 0.012), 1000)


@pytest.fixture(scope="module")
def hrtf(head):
    return bnm.hrtf(head, FREQUENCIES, POSITIONS, EARS, progress=False)


def series(k, ear, source):
    """The pressure on a rigid sphere over that at its centre without it."""
    n, r = np.arange(40), np.linalg.norm(source)
    outgoing = special.spherical_jn(n, k * r) + 1j * special.spherical_yn(n, k * r)
    slope = special.spherical_jn(n, k * RADIUS, True) + 1j * special.spherical_yn(n, k * RADIUS, True)
    legendre = special.eval_legendre(n, ear @ source / (np.linalg.norm(ear) * r))
    return -r / (k * RADIUS**2) * np.exp(-1j * k * r) * ((2 * n + 1) * legendre * outgoing / slope).sum()


def test_a_spherical_head_matches_its_series(hrtf):
    wavenumbers = 2 * np.pi * FREQUENCIES / 343
    expected = [[[series(k, ear, source) for k in wavenumbers] for ear in hrtf.ears] for source in POSITIONS]
    assert hrtf.converged and hrtf.values == pytest.approx(np.array(expected), rel=0.03)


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
    bnm.hrtf(head, [500], POSITIONS[[3, 9]], ears, 0.05, progress=False).save(tmp_path / "head.sofa")
    sofa = sofar.read_sofa(str(tmp_path / "head.sofa"), verify=True)
    left, right = np.reshape(sofa.Data_Real + 1j * sofa.Data_Imag, (2, 2)).T
    assert np.angle(left / right) / (2 * np.pi * 500) == pytest.approx([0.8e-3, -0.8e-3], abs=0.15e-3)


def test_patches_as_ears_on_an_absorbing_head_agree_with_a_direct_solve(head, tmp_path):
    y = head.mesh.points[head.mesh.cells].mean(axis=1)[:, 1]
    patches = {"left": y > 0.085, "right": y < -0.085, "hair": abs(y) < 0.04}
    mesh, source = bnm.Mesh(head.mesh.points, head.mesh.cells, patches), POSITIONS[1]
    problem = bnm.Helmholtz(
        mesh, 900, boundary={"hair": bnm.Impedance(800)}, incident=bnm.PointSource(source)
    )
    found = bnm.hrtf(problem, [900], source, ("left", "right"), progress=False)
    direct = bnm.solve(problem).surface / (np.exp(2j * np.pi * 900 / 343 * 1.2) / (4 * np.pi * 1.2))
    a, b, c = mesh.points[mesh.cells].transpose(1, 0, 2)
    areas, on_cells = np.linalg.norm(np.cross(b - a, c - a), axis=1), direct[mesh.cells].mean(axis=1)
    means = [np.average(on_cells, weights=areas * patches[ear]) for ear in ("left", "right")]
    assert found.values[0, :, 0] == pytest.approx(means, rel=0.01)
    found.save(tmp_path / "one.sofa")
    with pytest.raises(bnm.BnmError, match="f, 2f, 3f"):
        found.save(tmp_path / "ir.sofa", impulse_responses=True)


@pytest.mark.parametrize(
    ("positions", "ears", "message"),
    [
        (POSITIONS, ((0, 90, 0), (0, -90, 0)), "on the surface, in metres"),
        (POSITIONS, (EARS[0], EARS[0]), "share faces"),
        (POSITIONS, "left", r"give \(left, right\)"),
        (POSITIONS, ("left", "right"), "no patch 'left'"),
        ([0.01, 0, 0], EARS, "inside the body"),
    ],
)
def test_refusals(head, positions, ears, message):
    with pytest.raises(bnm.BnmError, match=message):
        bnm.hrtf(head, [500], positions, ears)


def test_swapped_ears_warn(head):
    with pytest.warns(bnm.BnmWarning, match="swap the ears"):
        bnm.hrtf(head, [500], POSITIONS, EARS[::-1], progress=False)

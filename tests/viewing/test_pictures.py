"""Files, charts and data; and machines that lack a display or a renderer."""

import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import bnm_bempp as bnm
from bnm_bempp.viewing.save_plot import save_mesh_picture, save_picture


def pixels(path):
    return np.array(Image.open(path).convert("RGB"), int)


def test_a_fault_is_marked_on_the_body(ball, tmp_path):
    top = ball.points[:, 2].argmax()
    with pytest.warns(bnm.BnmWarning):
        save_mesh_picture(
            bnm.Mesh(ball.points, ball.cells[(ball.cells != top).all(axis=1)]), tmp_path / "a.png"
        )
    red, green, blue = pixels(tmp_path / "a.png")[150:].T
    assert ((red > 120) & (green < 30) & (blue < 60)).sum() > 100


def test_the_picture_of_a_run_replaces_the_last(echoes, ring, tmp_path):
    images = []
    for found in (echoes[0], echoes, ring):
        save_picture(found, tmp_path / "picture.png")
        images.append(pixels(tmp_path / "picture.png"))
        assert (np.ptp(images[-1], axis=2) > 30).mean() > 0.15
    assert all((one != other).any() for one, other in zip(images, images[1:], strict=False))


def test_nothing_is_overwritten_or_left_behind(echoes, ring, tmp_path):
    (tmp_path / "mine.png").write_text("mine")
    for subject, name, words in (
        (ring, "mine.png", "exists"),
        (ring, "a.jpg", ".png, .gif or .html"),
        (ring, "a.gif", "sound field"),
    ):
        with pytest.raises(bnm.BnmError, match=words):
            bnm.save_plot(subject, tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_charts_hold_the_solutions_numbers(echoes):
    axes = echoes[0].plot(
        Figure().add_subplot(projection="polar"), view="polar", normal="z", quantity="magnitude"
    )
    angles, sizes = axes.lines[0].get_data()
    directions = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    assert sizes == pytest.approx(abs(echoes[0].far_field(directions))) and "90° is +y" in axes.get_title()

    axes = bnm.plot(echoes[::-1], Figure().add_subplot(), view="response", points=[(2, 0, 0), (0, 0, 0)])
    expected = [[solution.frequency, solution.spl((2, 0, 0))[0]] for solution in echoes]
    assert axes.lines[0].get_xydata() == pytest.approx(np.array(expected))
    assert "outside the domain" in axes.lines[1].get_label()

    levels = bnm.plot(echoes, Figure().add_subplot(), view="map", normal="z").collections[0].get_array()
    assert np.array(levels[:, 0]) == pytest.approx(20 * np.log10(sizes / sizes.max()))

    axes = bnm.plot(echoes, Figure().add_subplot(), view="convergence", frequency=190)
    assert axes.lines[0].get_xydata() == pytest.approx(np.array(echoes[1].history))


def test_names_are_never_formulas(ring, tmp_path):
    from vtkmodules.vtkRenderingCore import vtkTextRenderer

    from bnm_bempp.viewing.window.lettering import literal

    axes = bnm.plot(ring.mesh, Figure().add_subplot(), title=r"$\nothing$")
    axes.figure.savefig(tmp_path / "a.png")  # A formula would fail to parse.
    assert axes.get_legend().get_texts()[0].get_text() == "$inner^$"
    engine = vtkTextRenderer.GetInstance()
    for name in ("a $x^2$", "$x$", "a|b", r"\$ $a$ \\$b$"):
        assert engine.DetectBackend(literal(name)) == engine.FreeType
    assert engine.DetectBackend("a $x^2$") == engine.MathText


def test_the_dataset_keeps_curved_cells_and_complex_values(ring):
    solution = bnm.solve(
        bnm.Helmholtz(bnm.shapes.sphere(size=0.8, order=2), 30, boundary=bnm.Velocity(1)), accuracy=None
    )
    grid = solution.to_pyvista()
    assert np.array_equal(grid["surface"], solution.surface) and np.array_equal(grid["flux"], solution.flux)
    assert grid.tessellate().area == pytest.approx(4 * np.pi, rel=0.03) and grid.n_cells == len(
        solution.mesh.cells
    )
    assert ring.to_pyvista().compute_cell_sizes()["Length"].sum() == pytest.approx(6 * np.pi, rel=1e-3)


def python(script, environment, folder):
    ended = subprocess.run(
        [sys.executable, "-c", script], env=environment, cwd=folder, capture_output=True, text=True
    )
    assert ended.returncode == 0, ended.stderr
    return ended.stdout.splitlines()


_TRY = """
import warnings, bnm_bempp as bnm
warnings.simplefilter("error", bnm.BnmWarning)
mesh = bnm.Mesh([(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)], [(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)])
for call in {calls!r}:
    try:
        print(type(eval(call)).__name__)
    except (bnm.BnmError, bnm.BnmWarning) as error:
        print(type(error).__name__, error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there is always a renderer")
def test_without_a_renderer_it_says_what_to_install(headless, tmp_path):
    broken = headless | {
        "VTK_DEFAULT_OPENGL_WINDOW": "vtkEGLRenderWindow",
        "__EGL_VENDOR_LIBRARY_FILENAMES": "none",
    }
    calls = ["bnm.save_plot(mesh, 'a.png')", "bnm.plot(mesh)", "bnm.save_plot(mesh, 'a.html')"]
    still, window, _ = python(_TRY.format(calls=calls), broken, tmp_path)
    assert all(said.startswith("BnmError") and "libegl1" in said for said in (still, window))
    assert [path.name for path in tmp_path.iterdir()] == ["a.html"]


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there is always a display")
def test_without_a_display_it_points_to_files(headless, tmp_path):
    calls = ["bnm.plot(mesh)", "bnm.plot(mesh, show=True)", "bnm.plot(mesh, show=False)"]
    plain, insisting, hidden = python(_TRY.format(calls=calls), headless, tmp_path)
    assert plain.startswith("BnmWarning") and insisting.startswith("BnmError") and "save_plot" in plain
    assert hidden == "Plotter"


@pytest.mark.parametrize("view", ["response", "polar", "map", "field"])
@pytest.mark.filterwarnings("ignore:.*The solve did not converge")
def test_a_level_under_its_own_error_is_marked(view):
    moving = bnm.Velocity(lambda points, normals: np.exp(8 * (normals[:, 0] - 1)))
    problem = bnm.Helmholtz(bnm.shapes.circle(1, 0.15, 2), 500, boundary=moving)
    options = {"points": [[-1.2, 0], [2, 0]]} if view == "response" else {}
    for rough, solve in ((True, {"neurons": 12}), (False, {"tol": 1e-7})):
        found = bnm.sweep(problem, [400, 500], progress=False, accuracy=None, **solve)
        axes = Figure().add_subplot(projection="polar" if view == "polar" else None)
        bnm.plot(found, axes, view=view, quantity="db", **options)
        words = [axes.get_title(), *(text.get_text() for text in axes.texts)]
        assert any("under its own error" in text for text in words) == rough

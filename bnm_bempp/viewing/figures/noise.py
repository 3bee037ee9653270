"""The picture of a noise run: where the sound leaves the body, its band levels, and the patches' shares."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from ..._base.files import atomically
from ...export.noise import NoiseReport
from ...formulation.surface import CLOSED
from ...formulation.wetting import surface_of
from ...mesh.geometry import lagrange
from ...mesh.geometry.measures import area_vectors, unit
from ...physics.problems import planes_of
from ..frames.frame import colour_of, readable

_MOST_CURVES = 6  # Of microphones. The tables have all.
_MOST_PATCHES = 12  # The bars are those of the largest shares.
_NAME_LENGTH = 24
_DB_RANGE = 60
_DARKEST = 0.65  # The brightness of a face that is seen edge-on.
_EYE = np.array([0.5, -0.65, 0.57])  # The direction of the first view. The second is opposite.


def _draw_view(axes: Any, report: NoiseReport, colours: np.ndarray, eye: np.ndarray) -> None:
    """Matplotlib only sorts faces by depth, so the walls whose wet side is turned away are left out."""
    mesh = report.problem.mesh
    surface = surface_of(report.problem)
    cells = lagrange.flat_cells(mesh.cells, 3)
    parents = np.arange(len(mesh.cells)).repeat(mesh.order**2)
    wet_cells = lagrange.flat_cells(surface.mesh.cells[: len(mesh.cells)], 3)
    facing = surface.signs[parents] * (unit(area_vectors(surface.mesh.points, wet_cells)) @ eye)
    is_wall = surface.has(*CLOSED) & ~np.isin(surface.face, surface.face[surface.is_back])
    is_seen = (facing > 0) | ~is_wall[parents]
    shaded = (colours[:, :3] * (_DARKEST + (1 - _DARKEST) * abs(facing)[:, None]))[is_seen]
    axes.add_collection3d(
        Poly3DCollection(mesh.points[cells[is_seen]], facecolors=shaded, edgecolors=shaded, linewidths=0.3)
    )
    sides = np.maximum(np.ptp(mesh.points, axis=0), np.ptp(mesh.points, axis=0).max() / 5)
    middle = (mesh.points.min(axis=0) + mesh.points.max(axis=0)) / 2
    axes.auto_scale_xyz(*np.column_stack([middle - sides / 2, middle + sides / 2]))
    axes.set_box_aspect(sides, zoom=0.8)
    axes.view_init(np.degrees(np.arcsin(eye[2])), np.degrees(np.arctan2(eye[1], eye[0])))
    axes.set(xlabel="x (m)", ylabel="y (m)", zlabel="z (m)")
    axes.locator_params(nbins=3)
    axes.tick_params(labelsize="small")


def _draw_body(figure: Any, report: NoiseReport) -> None:
    mesh = report.problem.mesh
    cells = lagrange.flat_cells(mesh.cells, mesh.dim)
    values = report.intensity[cells].mean(axis=1)
    scale = ScalarMappable(CenteredNorm(halfrange=abs(values).max() or 1), colormaps["coolwarm"])
    colours = scale.to_rgba(values)
    if mesh.dim == 2:
        axes = figure.add_subplot(aspect="equal", xlabel="x (m)", ylabel="y (m)")
        axes.add_collection(LineCollection(list(mesh.points[cells]), colors=colours, linewidths=4))
        axes.autoscale()
    else:
        planes = planes_of(report.problem)
        eyes = unit(planes.folded_directions(np.array([_EYE, -_EYE])))
        for number, eye in enumerate(eyes, 1):
            _draw_view(
                figure.add_subplot(1, 2, number, projection="3d", proj_type="ortho"), report, colours, eye
            )
    figure.suptitle("Where the sound leaves the surface")
    label = "A-weighted normal intensity (W/m²)"
    figure.colorbar(scale, ax=figure.axes, location="bottom", shrink=0.6, label=label)


def _draw_bands(axes: Any, report: NoiseReport) -> None:
    bands = list(report.bands("A").items())[: _MOST_CURVES + report.has_power]
    for name, own in bands:
        axes.plot(own.frequencies, own.levels, "o-", markersize=4, label=f"{name}: {own.total:.1f} dB(A)")
    centres = bands[0][1].frequencies[:: max(1, len(bands[0][1].frequencies) // 7)]
    axes.set_xscale("log")
    axes.set_xticks(centres, [f"{centre:g}" for centre in centres])
    axes.minorticks_off()
    axes.set_ylim(bottom=max(axes.get_ylim()[0], axes.get_ylim()[1] - _DB_RANGE))
    kind = "Octave" if report.fraction == 1 else f"1/{report.fraction}-octave"
    axes.set(title=f"{kind} levels", xlabel="Band (Hz)", ylabel="dB(A)")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")


def _draw_shares(axes: Any, shares: dict[str, float]) -> None:
    names = sorted(shares, key=lambda name: abs(shares[name]))[-_MOST_PATCHES:]
    axes.barh(range(len(names)), [100 * shares[name] for name in names], color=colour_of(0))
    axes.set_yticks(range(len(names)), [readable(name, _NAME_LENGTH) for name in names], parse_math=False)
    axes.set(title="Contributions at point 1", xlabel="Share of the A-weighted squared pressure (%)")


def save_noise_picture(report: NoiseReport, path: Path) -> None:
    figure = Figure((14, 6), 110, layout="constrained")
    if not (report.has_power or len(report.points)):
        _draw_body(figure, report)
    else:
        body, charts = figure.subfigures(1, 2, squeeze=False, width_ratios=[2, 1])[0]
        shares = report.overall_shares(0) if len(report.points) else {}
        rows = charts.subplots(1 + (len(shares) > 1), squeeze=False)[:, 0]
        _draw_body(body, report)
        _draw_bands(rows[0], report)
        if len(shares) > 1:
            _draw_shares(rows[1], shares)
    with atomically(path) as unfinished:
        figure.savefig(unfinished, format="png")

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
from ...mesh.geometry import lagrange
from ...mesh.geometry.measures import area_vectors, unit
from ..frames.frame import colour_of, readable

_MOST_CURVES = 6  # Of microphones. The tables have all.
_MOST_PATCHES = 12  # The bars are those of the largest shares.
_NAME_LENGTH = 24
_DB_RANGE = 60
_DARKEST = 0.65  # The brightness of a face that is seen edge-on.
_OBLIQUE = np.array([0.5, -0.7, 0.5])  # The view of a body that radiates evenly.


def _draw_body(figure: Figure, place: Any, report: NoiseReport) -> None:
    mesh = report.problem.mesh
    cells = lagrange.flat_cells(mesh.cells, mesh.dim)
    values = report.intensity[cells].mean(axis=1)
    scale = ScalarMappable(CenteredNorm(halfrange=abs(values).max() or 1), colormaps["coolwarm"])
    colours = scale.to_rgba(values)
    if mesh.dim == 2:
        axes: Any = figure.add_subplot(place, aspect="equal", xlabel="x (m)", ylabel="y (m)")
        axes.add_collection(LineCollection(list(mesh.points[cells]), colors=colours, linewidths=4))
        axes.autoscale()
    else:
        areas = area_vectors(mesh.points, cells)
        # The eye stands on the side to which most of the power goes.
        loud = np.maximum(values, 0) @ areas / (np.maximum(values, 0) @ np.linalg.norm(areas, axis=1) or 1)
        eye = unit(3 * loud + _OBLIQUE * np.where(loud * _OBLIQUE < -0.1, -1, 1))
        axes = figure.add_subplot(place, projection="3d", xlabel="x (m)", ylabel="y (m)", zlabel="z (m)")
        axes.view_init(np.degrees(np.arcsin(eye[2])), np.degrees(np.arctan2(eye[1], eye[0])))
        colours[:, :3] *= _DARKEST + (1 - _DARKEST) * abs(unit(areas) @ eye)[:, None]
        axes.add_collection3d(
            Poly3DCollection(mesh.points[cells], facecolors=colours, edgecolors=colours, linewidths=0.3)
        )
        sides = np.maximum(np.ptp(mesh.points, axis=0), np.ptp(mesh.points, axis=0).max() / 5)
        middle = (mesh.points.min(axis=0) + mesh.points.max(axis=0)) / 2
        axes.auto_scale_xyz(*np.column_stack([middle - sides / 2, middle + sides / 2]))
        axes.set_box_aspect(sides, zoom=0.9)
        axes.locator_params(nbins=4)
    axes.set_title("Where the sound leaves the surface")
    figure.colorbar(scale, ax=axes, location="bottom", shrink=0.7, label="A-weighted normal intensity (W/m²)")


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
    figure = Figure((12, 6.5), 110, layout="constrained")
    shares = report.overall_shares(0) if len(report.points) else {}
    has_bands = report.has_power or len(report.points) > 0
    grid = figure.add_gridspec(1 + (len(shares) > 1), 1 + has_bands, width_ratios=[3, 2][: 1 + has_bands])
    _draw_body(figure, grid[:, 0], report)
    if has_bands:
        _draw_bands(figure.add_subplot(grid[0, 1]), report)
    if len(shares) > 1:
        _draw_shares(figure.add_subplot(grid[1, 1]), shares)
    with atomically(path) as unfinished:
        figure.savefig(unfinished, format="png")

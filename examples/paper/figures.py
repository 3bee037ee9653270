"""The figures, as Matplotlib figures."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from measure import grid, in_domain
from runs import (
    bem_field,
    error_of,
    flower_case,
    median_error,
    neuron_field,
    sphere_case,
    square_case,
    star_case,
)


def _image(axes, ticks, xy, values, title, **style):
    """`values` at some points `xy` of the grid on `ticks`."""
    image = np.full((len(ticks), len(ticks)), np.nan)
    image[tuple(np.searchsorted(ticks, xy[:, ::-1]).T)] = values
    axes.set(title=title, aspect="equal")
    return axes.pcolormesh(ticks, ticks, image, **style)


def _compare(figure, ticks, xy, exact, fields):
    """The real part of the exact field and of each method's, with the errors below."""
    top, bottom = figure.subplots(2, 1 + len(fields), sharex=True, sharey=True)
    colours = {"cmap": "RdBu_r", "vmin": -abs(exact.real).max(), "vmax": abs(exact.real).max()}
    for axes, (name, field) in zip(top, ({"Exact": exact} | fields).items(), strict=True):
        shown = _image(axes, ticks, xy, field.real, name, **colours)
    figure.colorbar(shown, ax=top)
    errors = {name: abs(field - exact) + 1e-16 for name, field in fields.items()}
    scale = LogNorm(*np.quantile(list(errors.values()), [0.02, 1]))
    for axes, values in zip(bottom[1:], errors.values(), strict=True):
        shown = _image(axes, ticks, xy, values, "Error", norm=scale, cmap="magma")
    figure.colorbar(shown, ax=bottom)
    bottom[0].set_visible(False)
    top[0].tick_params(labelbottom=True)


def _planar(case, points, binn, **options):
    case = case._replace(points=in_domain(points, case.boundary, case.problem.side))
    fields = {"Neurons": neuron_field(case, **options), "BEM": bem_field(case, options["collocation"])}
    if binn:
        fields["BINN"] = binn(case)
    figure = Figure((3 + 2 * len(fields), 4.4), layout="constrained")
    _compare(figure, np.unique(points), case.points, case.exact(case.points), fields)
    return figure


def square(pixels, binn):
    return _planar(square_case(9), grid(0, 1, pixels), None, neurons=40, gamma=0.5, collocation=60)


def flower(pixels, binn):
    options = {"neurons": 60, "activation": "tanh", "weight_range": 1, "collocation": 100}
    return _planar(flower_case(), grid(-2.4, 2.4, pixels), binn, **options)


def star(pixels, binn):
    options = {"neurons": 60, "activation": "tanh", "weight_range": 1, "collocation": 100}
    return _planar(star_case(2), grid(-3, 3, pixels), binn, **options)


def sphere(pixels, binn):
    figure, points = Figure((7, 12), layout="constrained"), grid(-3, 3, pixels)
    xy = points[np.hypot(*points.T) > 1]
    for axis, part in enumerate(figure.subfigures(3)):
        case = sphere_case(8)._replace(points=np.insert(xy, axis, 0, axis=1))
        fields = {
            "128 neurons": neuron_field(case, neurons=128, activation="tanh", collocation="centroids"),
            "Full BEM": neuron_field(case, tol=1e-5),
        }
        part.suptitle(f"Scattered field in the plane {'xyz'[axis]} = 0")
        _compare(part, np.unique(points), xy, case.exact(case.points), fields)
    return figure


def convergence(seeds, wavenumbers, counts):
    """On the square. The paper bounds the error by multiples of Ns^-1/2 and M^-1/2."""
    figure = Figure((9, 3.2), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    for k in wavenumbers:
        case = square_case(k)
        curves = (
            [median_error(case, seeds, neurons=40, gamma=0.5, collocation=count) for count in counts],
            [median_error(case, seeds, neurons=count, gamma=0.5, collocation=60) for count in counts],
            [error_of(case, bem_field(case, count)) for count in counts],
        )
        for axes, errors in zip(panels, curves, strict=True):
            axes.loglog(counts, errors, "o-", markersize=3, label=f"k = {k}")
    for axes in panels[:2]:
        axes.loglog(counts, 2 * (np.array(counts) / counts[0]) ** -0.5, "k--", label="Predicted rate")
    for axes, title, label in zip(panels, ("M = 40", "Ns = 60", "BEM"), ("Ns", "M", "Elements"), strict=True):
        axes.set(title=title, xlabel=label)
        axes.set_xticks(counts, map(str, counts))
        axes.minorticks_off()
    panels[0].set_ylabel("Relative L2 error")
    panels[0].legend()
    return figure

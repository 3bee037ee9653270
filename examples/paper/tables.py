"""The tables, as lists of rows. Strings are labels, or figures quoted from the paper."""

from runs import (
    bem_field,
    error_of,
    flower_case,
    full_error,
    median_error,
    sphere_case,
    square_case,
    star_case,
)

TANH = {"activation": "tanh"}


def _both_rows(case, seeds, count, **options):
    return [median_error(case, seeds, collocation=points, **options) for points in (count, None)]


def square(seeds, binn):
    case = square_case(9)
    yield "Method", "Collocation", "Mesh rows"
    for name, options in (("cos, γ = 0.5", {"gamma": 0.5}), ("cos, default", {}), ("tanh, default", TANH)):
        yield f"{name}, M = 40, Ns = 60", *_both_rows(case, seeds, 60, neurons=40, **options)
    yield "cos, default, M = 80, Ns = 120", *_both_rows(case, seeds, 120, neurons=80)
    yield "BEM, 60 elements", error_of(case, bem_field(case, 60)), ""


def flower(seeds, binn):
    case = flower_case()
    yield "Method", "Paper", "Collocation", "Mesh rows"
    for name, paper, options in (
        ("tanh, default", "", TANH),
        ("tanh, range 1", "2.02e-5", TANH | {"weight_range": 1}),
        ("tanh, range 2", "1.42e-5", TANH | {"weight_range": 2}),
        ("tanh, range 4", "4.78e-5", TANH | {"weight_range": 4}),
        ("cos, default", "", {}),
        ("cos, γ = 1", "1.39e-5", {"gamma": 1}),
        ("cos, γ = 2", "1.39e-5", {"gamma": 2}),
        ("cos, γ = 4", "1.40e-5", {"gamma": 4}),
    ):
        yield name, paper, *_both_rows(case, seeds, 100, neurons=60, **options)
    yield "BEM", "1.73e-4", error_of(case, bem_field(case)), ""
    if binn:
        yield "BINN", "5.94e-4", error_of(case, binn(case)), ""


def star(seeds, binn):
    yield "k", "Method", "Paper", "Collocation", "Mesh rows"
    for k, paper in (
        (2, ("7.99e-3", "8.00e-3", "8.01e-2")),
        (4, ("8.02e-3", "8.10e-3", "9.78e-2")),
        (6, ("8.91e-3", "8.87e-3", "1.21e-1")),
    ):
        case = star_case(k)
        yield k, "tanh, default", "", *_both_rows(case, seeds, 100, neurons=60, **TANH)
        yield k, "tanh, range 1", paper[0], *_both_rows(case, seeds, 100, neurons=60, weight_range=1, **TANH)
        yield k, "BEM", paper[1], error_of(case, bem_field(case)), ""
        if binn:
            yield k, "BINN", paper[2], error_of(case, binn(case)), ""


def sphere(seeds, binn):
    counts = (32, 64, 128, 256)
    yield "k", "Rows", *(f"M = {count}" for count in counts), "Full BEM"
    for k, paper in (
        (4, ("3.86e-2", "5.45e-2", "", "", "2.56e-2")),
        (8, ("6.16e-2", "7.19e-2", "", "", "3.95e-2")),
        (12, ("1.16e-1", "1.40e-1", "", "", "8.27e-2")),
    ):
        case = sphere_case(k)
        errors = [_both_rows(case, seeds, "centroids", neurons=count, **TANH) for count in counts]
        yield k, "Paper", *paper
        yield k, "Centroids", *(pair[0] for pair in errors), ""
        yield k, "Mesh rows", *(pair[1] for pair in errors), full_error(case)


def markdown(rows):
    head, *body = (
        [f"{cell:.2e}".replace("e-0", "e-") if isinstance(cell, float) else str(cell) for cell in row]
        for row in rows
    )
    return "".join(f"| {' | '.join(cells)} |\n" for cells in (head, ["---"] * len(head), *body))

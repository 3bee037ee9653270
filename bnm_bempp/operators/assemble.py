"""Choose the assembler for a boundary operator."""

import numpy as np

from .algebra import Matrix, Operator
from .form import Form
from .space import Space


def assemble(
    test: Space, trial: Space, form: Form, accuracy: float, assembler: str, cells: np.ndarray
) -> Operator:
    """The Galerkin matrix of `form` between two spaces on the mesh of `cells`."""
    if assembler == "bempp":
        from .reference import bempp_operator

        return bempp_operator(test, trial, form, cells)
    if test.dim == 2:
        from .planar import planar_matrix

        return Matrix(planar_matrix(test, trial, form, accuracy))
    from .tuned import TunedOperator

    return TunedOperator(test, trial, form, accuracy)

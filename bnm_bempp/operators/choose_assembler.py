"""Choose the assembler for boundary operators: bempp-cl's, the dense one in 2D, or the hierarchical one."""

from collections.abc import Iterator, Sequence

import numpy as np

from .algebra import Matrix, Operator
from .form import Form
from .space import Space


def assemble_each(
    wanted: Sequence[tuple[Space, Space, Form]], accuracy: float, assembler: str, cells: np.ndarray
) -> Iterator[Operator]:
    """The Galerkin matrix of each (test, trial, form) on the mesh of `cells`, built when it is asked for."""
    if assembler == "bempp":
        from .bempp_assembler import bempp_operator

        return (bempp_operator(*each, cells) for each in wanted)
    if wanted[0][0].dim == 2:
        from .planar.matrices import planar_matrix

        return (Matrix(planar_matrix(*each, accuracy)) for each in wanted)
    from .compression.plan import plan_operator, require_room
    from .hierarchical import HierarchicalOperator

    if len(wanted) > 1:
        require_room([plan_operator(*each, accuracy) for each in wanted])
    return (HierarchicalOperator(*each, accuracy) for each in wanted)

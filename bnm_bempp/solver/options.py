"""The checked options of a solve."""

from dataclasses import dataclass, fields
from typing import TypedDict

from numpy.typing import ArrayLike

from .._base.arguments import one_of, positive_number, whole_number
from .._base.errors import BnmError
from ..neurons.features import activation_named
from ..neurons.published import Layer


@dataclass(frozen=True, eq=False)
class Options:
    """As the arguments of `solve`."""

    tol: float = 1e-2
    seed: int = 0
    neurons: int | None = None
    activation: str = "cos"
    rows: str = "auto"
    max_neurons: int | None = None
    weight_range: float | None = None
    gamma: float | None = None
    collocation: int | str | None = None
    assembler: str = "tuned"
    mesh_error: bool = False
    accuracy: float | None = None
    points: ArrayLike | None = None

    def __post_init__(self) -> None:
        if positive_number(self.tol, "tol") >= 1:
            raise BnmError(f"tol is {self.tol!r}; give a relative error below 1, such as 1e-2.")
        if self.accuracy is not None and positive_number(self.accuracy, "accuracy") >= 1:
            raise BnmError(f"accuracy is {self.accuracy!r}; give a relative error below 1, such as 1e-3.")
        whole_number(self.seed, "seed", 0)
        object.__setattr__(self, "activation", activation_named(self.activation))
        one_of(self.rows, "rows", ("auto", "nodes", "neurons"))
        one_of(self.assembler, "assembler", ("tuned", "bempp"))
        for name in ("neurons", "max_neurons"):
            if getattr(self, name) is not None:
                whole_number(getattr(self, name), name)
        if self.neurons is not None and self.max_neurons is not None:
            raise BnmError("neurons fixes their number and max_neurons limits their growth; give only one.")
        for name in ("weight_range", "gamma", "collocation"):
            if getattr(self, name) is not None and self.neurons is None:
                raise BnmError(f"{name} belongs to the published method; give neurons=M with it.")
        for name, activation in (("weight_range", "tanh"), ("gamma", "cos")):
            if getattr(self, name) is not None:
                positive_number(getattr(self, name), name)
                if self.activation != activation:
                    raise BnmError(
                        f'{name} describes {activation} neurons; give activation="{activation}" with it.'
                    )
        if self.collocation is not None:
            if isinstance(self.collocation, str):
                one_of(self.collocation, "collocation", ("centroids",))
            else:
                whole_number(self.collocation, "collocation")
            if self.rows != "auto":
                raise BnmError("collocation and rows both choose the rows; give only one.")

    def layer(self, shared: bool = True) -> Layer | None:
        """The neurons of the published method, if it was asked for."""
        if self.neurons is None:
            return None
        return Layer(self.neurons, self.activation, self.seed, self.weight_range or self.gamma, shared)


class SolveOptions(TypedDict, total=False):
    """The arguments of `solve` that its relatives pass on."""

    seed: int
    neurons: int | None
    activation: str
    rows: str
    max_neurons: int | None
    weight_range: float | None
    gamma: float | None
    collocation: int | str | None
    assembler: str
    mesh_error: bool
    accuracy: float | None
    points: ArrayLike | None


def options_of(tol: float, keywords: SolveOptions) -> Options:
    known = [entry.name for entry in fields(Options)]
    for name in keywords:
        if name not in known:
            raise BnmError(f"There is no option {name!r}; those of a solve are {', '.join(known)}.")
    return Options(tol=tol, **keywords)

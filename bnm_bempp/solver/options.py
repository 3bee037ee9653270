"""The checked options of a solve."""

from dataclasses import dataclass, fields
from typing import TypedDict

from numpy.typing import ArrayLike

from .._base.arguments import one_of, positive_number, whole_number
from .._base.errors import BnmError, argument
from ..neurons.features import Network, activation_named

DEFAULT_ACCURACY = 2e-2


@dataclass(frozen=True, eq=False)
class Options:
    """As the arguments of `solve`. The default accuracy becomes None with options that work as meshed."""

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
    accuracy: float | None = DEFAULT_ACCURACY
    points: ArrayLike | None = None

    def __post_init__(self) -> None:
        if positive_number(self.tol, "tol") >= 1:
            raise BnmError(f"{argument('tol')} is {self.tol!r}; give a relative error below 1, such as 1e-2.")
        if self.accuracy is not None and positive_number(self.accuracy, "accuracy") >= 1:
            raise BnmError(
                f"{argument('accuracy')} is {self.accuracy!r}; give a relative error below 1, such as 1e-3."
            )
        if self.accuracy == DEFAULT_ACCURACY and (not self.has_krylov_vectors or self.assembler == "bempp"):
            object.__setattr__(self, "accuracy", None)
        whole_number(self.seed, "seed", 0)
        object.__setattr__(self, "activation", activation_named(self.activation))
        one_of(self.rows, "rows", ("auto", "nodes", "neurons"))
        one_of(self.assembler, "assembler", ("tuned", "bempp"))
        for name in ("neurons", "max_neurons"):
            if getattr(self, name) is not None:
                whole_number(getattr(self, name), name)
        if self.neurons is not None and self.max_neurons is not None:
            raise BnmError(
                f"{argument('neurons')} fixes their number and {argument('max_neurons')} limits their "
                "growth; give only one."
            )
        for name in ("weight_range", "gamma", "collocation"):
            if getattr(self, name) is not None and self.neurons is None:
                raise BnmError(
                    f"{argument(name)} belongs to the published method; "
                    f"give {argument('neurons', 'M')} with it."
                )
        for name, activation in (("weight_range", "tanh"), ("gamma", "cos")):
            if getattr(self, name) is not None:
                positive_number(getattr(self, name), name)
                if self.activation != activation:
                    needed = argument("activation", f'"{activation}"')
                    raise BnmError(f"{argument(name)} describes {activation} neurons; give {needed} with it.")
        if self.collocation is not None:
            if isinstance(self.collocation, str):
                one_of(self.collocation, "collocation", ("centroids",))
            else:
                whole_number(self.collocation, "collocation")
            if self.rows != "auto":
                raise BnmError(
                    f"{argument('collocation')} and {argument('rows')} both choose the rows; give only one."
                )

    @property
    def has_krylov_vectors(self) -> bool:
        """Whether the solution may hold more than neurons, as it does by default."""
        return self.neurons is None and self.max_neurons is None and self.rows == "auto"

    def network(self, shared: bool) -> Network:
        """The neurons of the published method."""
        assert self.neurons is not None
        return Network(self.neurons, self.activation, self.seed, self.weight_range or self.gamma, shared)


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

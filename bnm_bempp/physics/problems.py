"""The problems that `solve` takes."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from .._base.arguments import finite_number, one_of, positive_number
from .._base.errors import BnmError
from ..mesh.mesh import Mesh
from ..mesh.mirror import mirror_axes
from ..operators.plane import Plane
from .conditions import Boundary, Condition, Rigid, assign
from .half_space import HalfSpace
from .sources import Source, as_sources


def _check_common(problem: "Problem") -> None:
    if not isinstance(problem.mesh, Mesh):
        raise BnmError(f"mesh is a {type(problem.mesh).__name__}; make a Mesh of it with load_mesh first.")
    one_of(problem.side, "side", ("exterior", "interior"))
    mirror_axes(problem.symmetry, problem.mesh.dim)
    if isinstance(problem.boundary, Mapping):
        object.__setattr__(problem, "boundary", dict(problem.boundary))


@dataclass(frozen=True, eq=False)
class Helmholtz:
    """Sound outside or inside a mesh, with the time factor exp(-i omega t) and peak amplitudes.

    Args:
        mesh: The boundary, in metres.
        frequency: In Hz. Give this or `wavenumber`.
        wavenumber: In 1/m. A positive imaginary part makes the medium lossy.
        sound_speed: Of the medium, in m/s. The default is air's.
        density: Of the medium, in kg/m^3.
        attenuation: The medium's loss of amplitude, in nepers a metre.
        side: Where the sound is: "exterior" or "interior".
        boundary: One condition for all faces, or one for each patch by its name or number. Faces that are
            left out are rigid.
        incident: A `PlaneWave` or a `PointSource`, or a list of them.
        symmetry: The planes in which the mesh and its conditions are mirrored: "xy" is x=0 and y=0.
        half_space: An infinite floor or baffle that bounds the sound.
    """

    mesh: Mesh
    frequency: float | None = None
    _: KW_ONLY
    wavenumber: complex | None = None
    sound_speed: float = 343.0
    density: float = 1.21
    attenuation: float = 0.0
    side: str = "exterior"
    boundary: Boundary = None
    incident: Source | Sequence[Source] | None = None
    symmetry: str = ""
    half_space: HalfSpace | None = None

    def __post_init__(self) -> None:
        _check_common(self)
        if (self.frequency is None) == (self.wavenumber is None):
            raise BnmError("Give either frequency, in Hz, or wavenumber, in 1/m, and not both.")
        if self.wavenumber is None:
            positive_number(self.frequency, "The frequency")
        elif (k := finite_number(self.wavenumber, "The wavenumber")).real <= 0 or k.imag < 0:
            raise BnmError(
                f"The wavenumber is {self.wavenumber!r}; give a positive one, with a positive imaginary part "
                "for losses, or use Laplace for zero."
            )
        positive_number(self.sound_speed, "sound_speed")
        positive_number(self.density, "density")
        positive_number(self.attenuation, "attenuation", or_zero=True)
        sources = as_sources(self.incident, self.mesh.dim)
        if isinstance(self.incident, list):
            object.__setattr__(self, "incident", sources)
        if self.half_space is not None:
            self._check_half_space(self.half_space)
        conditions, owner = conditions_of(self)
        for number, condition in enumerate(conditions):
            for side in condition.sides():
                side.check_place(self.mesh, owner == number, self.symmetry)

    def _check_half_space(self, half_space: object) -> None:
        if not isinstance(half_space, HalfSpace):
            raise BnmError(f'half_space is {half_space!r}; give one such as HalfSpace("z", at=0.0).')
        if half_space.plane.axis >= self.mesh.dim:
            raise BnmError('A 2D problem has no axis "z"; give HalfSpace("y") or HalfSpace("x").')
        if half_space.axis in self.symmetry.lower():
            raise BnmError(
                f"The half space is bounded across {half_space.axis}, so it is not symmetric in "
                f"{half_space.axis}=0; leave {half_space.axis} out of symmetry."
            )
        if self.side != "exterior":
            raise BnmError(
                'A half space is unbounded, so it takes side="exterior"; mesh the floor of a room, or use '
                "symmetry for it."
            )


@dataclass(frozen=True, eq=False)
class Laplace:
    """A potential inside or outside a mesh.

    Outside, it decays in 3D. In 2D it stays bounded, or grows like a logarithm if Neumann data carry a net
    flux. A bounded region with only Neumann data gets the solution whose mean on the boundary is zero.

    Args:
        mesh: The boundary, in metres.
        side: Where the potential is: "interior" or "exterior".
        boundary: One condition for all faces, or one for each patch by its name or number. Every face needs
            one.
        symmetry: The planes in which the mesh and its conditions are mirrored: "xy" is x=0 and y=0.
    """

    mesh: Mesh
    _: KW_ONLY
    side: str = "interior"
    boundary: Boundary = None
    symmetry: str = ""

    def __post_init__(self) -> None:
        _check_common(self)
        for inner in (side for condition in conditions_of(self)[0] for side in condition.sides()):
            if inner.is_acoustic:
                raise BnmError(
                    f"{type(inner).__name__} is acoustic; a Laplace problem takes Dirichlet and Neumann."
                )


Problem = Helmholtz | Laplace


def conditions_of(problem: Problem) -> tuple[list[Condition], np.ndarray]:
    """The problem's conditions, and the number of each cell's."""
    return assign(problem.mesh, problem.boundary, Rigid() if isinstance(problem, Helmholtz) else None)


def plane_of(problem: Problem) -> Plane | None:
    """That of its half space."""
    return problem.half_space.plane if isinstance(problem, Helmholtz) and problem.half_space else None


def sources_of(problem: Problem) -> tuple[Source, ...]:
    return as_sources(problem.incident, problem.mesh.dim) if isinstance(problem, Helmholtz) else ()


def wavenumber_of(problem: Problem) -> complex:
    """With the losses as its imaginary part; zero for Laplace."""
    if isinstance(problem, Laplace):
        return 0j
    lossless = problem.wavenumber or 2 * np.pi * float(problem.frequency or 0) / problem.sound_speed
    return complex(lossless) + 1j * problem.attenuation


def frequency_of(problem: Problem) -> float | None:
    """In Hz; None for Laplace."""
    if isinstance(problem, Laplace):
        return None
    return float(problem.frequency or wavenumber_of(problem).real * problem.sound_speed / (2 * np.pi))


def at_frequency(problem: Helmholtz, frequency: float) -> Helmholtz:
    """The same problem, with the same losses a metre, at another frequency."""
    return replace(problem, frequency=frequency, wavenumber=None, attenuation=wavenumber_of(problem).imag)


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise BnmError(f"The problem is a {type(problem).__name__}; give a Helmholtz or a Laplace problem.")

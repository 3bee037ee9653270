"""The problems that `solve` takes."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np

from .._base.arguments import finite_number, one_of, positive_number
from .._base.errors import BnmError, argument
from ..mesh.mesh import Mesh
from ..mesh.mirror import mirror_axes
from ..mesh.patches import patch_cells
from ..operators.plane import Plane
from .conditions import Boundary, Condition, Rigid, Soft, is_permeable, medium_behind
from .identity import Identified, Identity
from .media import Medium, Properties
from .planes import Planes
from .sources import Source, as_sources
from .values import Table, known_values


@dataclass(frozen=True)
class HalfSpace(Identified):
    """An infinite floor, baffle or water surface. The fluid lies where the coordinate is above `at`.

    Bodies may float above the plane, stand on it, lie flush in it, or be recessed behind it with their mouth
    open. The sources' images are added. Two or three of them, across different axes, make the edge or the
    corner of a room.

    Args:
        axis: "x", "y" or "z", the axis across the plane.
        at: The plane's coordinate, in metres.
        condition: `Rigid()` or `Soft()`.
    """

    axis: str
    at: float = 0.0
    condition: Condition = field(default_factory=Rigid)

    def __post_init__(self) -> None:
        one_of(self.axis, "The half space's axis", ("x", "y", "z"))
        if finite_number(self.at, "The half space's height").imag:
            raise BnmError(f"The half space's height is {self.at!r}; give a real number, in metres.")
        if self.condition not in (Rigid(), Soft()):
            raise BnmError(
                f"An infinite plane cannot have {self.condition!r}; give Rigid() or Soft(). For an absorbing "
                "ground, lay a large patch with an Impedance or Porous flush in a rigid plane."
            )

    @property
    def plane(self) -> Plane:
        return Plane("xyz".index(self.axis), float(self.at), 1.0 if self.condition == Rigid() else -1.0)

    def identity(self) -> Identity:
        return "HalfSpace", self.axis, self.at, self.condition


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
        sound_speed: Of the medium, in m/s. The default is air's. It may be complex or a `Table`, as a
            `Fluid`'s may.
        density: Of the medium, in kg/m^3. It may be complex or a `Table`.
        attenuation: The medium's loss of amplitude, in nepers a metre. It may be a `Table`.
        side: Where the sound is: "exterior" or "interior".
        boundary: One condition for all faces, or one for each patch by its name or number. Faces that are
            left out are rigid.
        incident: A `PlaneWave`, `PointSource`, `PistonSource`, `BowlSource` or `IncidentField`, or a list of
            them.
        symmetry: The planes in which the mesh and its conditions are mirrored: "xy" is x=0 and y=0.
        half_space: An infinite floor or baffle that bounds the sound, or a list of up to three at right
            angles.
    """

    mesh: Mesh
    frequency: float | None = None
    _: KW_ONLY
    wavenumber: complex | None = None
    sound_speed: complex | Table = 343.0
    density: complex | Table = 1.21
    attenuation: float | Table = 0.0
    side: str = "exterior"
    boundary: Boundary = None
    incident: Source | Sequence[Source] | None = None
    symmetry: str = ""
    half_space: HalfSpace | Sequence[HalfSpace] | None = None

    def __post_init__(self) -> None:
        _check_common(self)
        if (self.frequency is None) == (self.wavenumber is None):
            raise BnmError(
                f"Give either {argument('frequency')}, in Hz, or {argument('wavenumber')}, in 1/m, and not "
                "both."
            )
        if self.wavenumber is None:
            positive_number(self.frequency, "The frequency")
        elif (k := finite_number(self.wavenumber, "The wavenumber")).real <= 0 or k.imag < 0:
            raise BnmError(
                f"The wavenumber is {self.wavenumber!r}; give a positive one, with a positive imaginary part "
                "for losses, or use Laplace for zero."
            )
        self._check_medium()
        sources = as_sources(self.incident, self.mesh.dim)
        if isinstance(self.incident, list):
            object.__setattr__(self, "incident", sources)
        self._check_half_spaces()
        conditions, condition_index = conditions_of(self)
        for number, condition in enumerate(conditions):
            for side in condition.sides():
                side.check_place(self.mesh, condition_index == number, self.symmetry)

    def _check_medium(self) -> None:
        material_of(self).check()
        is_dispersive = isinstance(self.sound_speed, Table) or isinstance(self.attenuation, Table)
        if self.wavenumber is not None and (is_dispersive or known_values(self.sound_speed).imag.any()):
            raise BnmError(
                f"A complex or tabulated {argument('sound_speed')} or {argument('attenuation')} sets the "
                f"wavenumber; give {argument('frequency')} in place of {argument('wavenumber')}."
            )

    def _check_half_spaces(self) -> None:
        """Several are kept as a tuple, by rising axis."""
        given = half_spaces_of(self)
        for half_space in given:
            self._check_half_space(half_space)
        axes = [half_space.axis for half_space in given]
        if twice := [axis for axis in axes if axes.count(axis) > 1]:
            raise BnmError(
                f"{argument('half_space')} has two planes across {twice[0]}; give up to three at right "
                "angles, and mesh a room that has parallel walls."
            )
        ordered = tuple(sorted(given, key=lambda half_space: half_space.axis))
        object.__setattr__(self, "half_space", ordered if len(ordered) > 1 else next(iter(ordered), None))

    def _check_half_space(self, half_space: object) -> None:
        if not isinstance(half_space, HalfSpace):
            raise BnmError(f'half_space is {half_space!r}; give one such as HalfSpace("z", at=0.0).')
        if half_space.plane.axis >= self.mesh.dim:
            along_y, along_x = (argument("half_space", f'HalfSpace("{letter}")') for letter in "yx")
            raise BnmError(f'A 2D problem has no axis "z"; give {along_y} or {along_x}.')
        if half_space.axis in self.symmetry.lower():
            raise BnmError(
                f"The half space is bounded across {half_space.axis}, so it is not symmetric in "
                f"{half_space.axis}=0; leave {half_space.axis} out of {argument('symmetry')}."
            )
        if self.side != "exterior":
            exterior = argument("side", '"exterior"')
            raise BnmError(
                f"A half space is unbounded, so it takes {exterior}; mesh the floor of a room, or use "
                f"{argument('symmetry')} for it."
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
        for inner in (side for condition in conditions_of(self)[0] for side in _parts_of(condition)):
            if inner.is_acoustic:
                raise BnmError(
                    f"{argument(type(inner).__name__)} is acoustic; a Laplace problem takes "
                    f"{argument('Dirichlet')} and {argument('Neumann')}."
                )


Problem = Helmholtz | Laplace


def conditions_of(problem: Problem) -> tuple[list[Condition], np.ndarray]:
    """The problem's conditions, and for each cell the index of its own."""
    mesh = problem.mesh
    if problem.boundary is not None and not isinstance(problem.boundary, Mapping):
        return [_checked(problem.boundary)], np.zeros(len(mesh.cells), np.int64)
    by_patch = problem.boundary or {}
    patches = list(by_patch)
    conditions = [_checked(condition) for condition in by_patch.values()]
    index = np.full(len(mesh.cells), -1)
    for number, patch in enumerate(patches):
        cells = patch_cells(mesh, patch)
        for other in np.unique(index[cells]):
            if other < 0 or conditions[other] == conditions[number]:
                continue
            # The face between a fluid and its neighbour is in the patches of both, and takes the neighbour's
            # condition. A fluid's patch has further faces, which are its own.
            is_shared = index[cells] == other
            if medium_behind(conditions[number]) and not is_shared.all():
                cells = cells[~is_shared]
            elif not (medium_behind(conditions[other]) and (index == other).sum() > is_shared.sum()):
                raise BnmError(
                    f"The patches {patches[other]!r} and {patch!r} share {is_shared.sum()} faces "
                    "and have different conditions; give each face one condition."
                )
        index[cells] = number

    is_left_out = index < 0
    if not is_left_out.any():
        return conditions, index
    if isinstance(problem, Laplace):
        names = [repr(name) for name, cells in mesh.patches.items() if is_left_out[cells].any()]
        what = f"The patches {', '.join(names)}" if names else f"{is_left_out.sum()} faces in no patch"
        raise BnmError(
            f"{what} have no condition; a Laplace problem needs {argument('Dirichlet')} or "
            f"{argument('Neumann')} everywhere."
        )
    return [*conditions, Rigid()], np.where(is_left_out, len(conditions), index)


def _parts_of(condition: Condition) -> list[Condition]:
    """The conditions that a screen is made of, with its fluid; or else this one."""
    return [part for part in condition.identity() if isinstance(part, Condition)] or [condition]


def _checked(condition: object) -> Condition:
    if not isinstance(condition, Condition):
        cure = (
            f"call it: {condition.__name__}()"
            if isinstance(condition, type)
            else "use Rigid(), Dirichlet(g) or the like"
        )
        raise BnmError(f"{condition!r} is not a boundary condition; {cure}.")
    if is_permeable(condition) and not condition.is_thin:
        raise BnmError(
            f"A {argument('TransferImpedance')} has fluid on both sides; give Screen(TransferImpedance(z)), "
            f"or an {argument('Impedance')} for the face of a solid."
        )
    return condition


def half_spaces_of(problem: Problem) -> tuple[HalfSpace, ...]:
    given = problem.half_space if isinstance(problem, Helmholtz) else None
    if given is None:
        return ()
    return tuple(given) if isinstance(given, list | tuple) else (given,)  # type: ignore[return-value]


def planes_of(problem: Problem) -> Planes:
    """The planes of the problem's half spaces."""
    return Planes(half_space.plane for half_space in half_spaces_of(problem))


def material_of(problem: Helmholtz) -> Properties:
    """The problem's own fluid, as it was given."""
    return Properties(problem.sound_speed, problem.density, problem.attenuation)


def medium_at(problem: Helmholtz, frequency: float | None = None) -> Medium:
    """The problem's own fluid at a frequency, by default its own. Its sound speed is real."""
    medium = material_of(problem).at(frequency or frequency_of(problem) or 0.0)
    return medium._replace(attenuation=medium.attenuation + complex(problem.wavenumber or 0).imag)


def media_at(problem: Helmholtz, frequency: float | None = None) -> list[Medium]:
    """As `medium_at`, followed by the fluids that its conditions enclose."""
    frequency = frequency or frequency_of(problem) or 0.0
    own = medium_at(problem, frequency)
    materials = (condition.filling() for condition in conditions_of(problem)[0])
    return [own, *(material.at(frequency, own) for material in materials if material)]


def medium_tables(problem: Helmholtz) -> list[Table]:
    """The tables of the problem's own fluid. Those of other fluids are `tables_of` their conditions."""
    return [value for value in vars(material_of(problem)).values() if isinstance(value, Table)]


def sources_of(problem: Problem) -> tuple[Source, ...]:
    return as_sources(problem.incident, problem.mesh.dim) if isinstance(problem, Helmholtz) else ()


def wavenumber_of(problem: Problem) -> complex:
    """The wavenumber, with the losses as its imaginary part. It is zero for Laplace."""
    if isinstance(problem, Laplace):
        return 0j
    if problem.wavenumber is None:
        return medium_at(problem).wavenumber(float(problem.frequency or 0))
    return complex(complex(problem.wavenumber).real, medium_at(problem).attenuation)


def frequency_of(problem: Problem) -> float | None:
    """The frequency in Hz, or None for Laplace."""
    if isinstance(problem, Laplace):
        return None
    if problem.wavenumber is None:
        return float(problem.frequency or 0)
    return float(complex(problem.wavenumber).real * known_values(problem.sound_speed)[0].real / (2 * np.pi))


def at_frequency(problem: Helmholtz, frequency: float) -> Helmholtz:
    """The same problem at another frequency. A complex wavenumber leaves its losses a metre."""
    attenuation = problem.attenuation if problem.wavenumber is None else wavenumber_of(problem).imag
    return replace(problem, frequency=frequency, wavenumber=None, attenuation=attenuation)


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise BnmError(f"The problem is a {type(problem).__name__}; give a Helmholtz or a Laplace problem.")

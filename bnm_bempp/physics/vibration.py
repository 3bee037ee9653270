"""The vibration of a structure, on the structure's own mesh."""

from __future__ import annotations

import hashlib
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import positive_number
from .._base.errors import BnmError, argument
from .._base.wording import counted, place
from ..mesh.geometry import lagrange
from ..mesh.geometry.measures import diameter, lengths
from ..mesh.mesh import Mesh
from ..mesh.mirror import mirror_axes
from ..operators.space import Space
from .identity import Identity
from .values import Distribution, Sites

if TYPE_CHECKING:
    from collections.abc import Sequence

    import meshio
    import pyvista
    from scipy import sparse

    from ..mesh.overlay import SourceSurface

_SAME_FREQUENCY = 1e-6  # Result files hold frequencies in single precision.
# A flat cell that spans a sixth of a circle lies 0.13 of its width from it. So two meshes of one surface may
# be this share of their cells' widths apart...
_FACETING = 0.15
# ...but between these shares of the body's diagonal. The first allows for half the thickness of a shell.
_GAP_RANGE = 0.01, 0.03
_MOST_HIDDEN = 25  # A structure that is so many times wider than the acoustic mesh is in another unit.
_UNITS = {"mm": 1e-3, "cm": 1e-2, "in": 0.0254}
_MIRRORED_POINTS = 2000  # At so many points a vibration is compared with its mirror image.
_ASYMMETRY = 0.05  # Interpolation on a coarse mesh can make this share of a symmetric motion seem otherwise.


def checked_frequencies(frequencies: ArrayLike, modes: bool) -> np.ndarray:
    try:
        listed = np.array(frequencies, float, ndmin=1)
    except (TypeError, ValueError):
        listed = np.zeros(0)
    if listed.ndim != 1 or not len(listed) or not (np.isfinite(listed) & (listed >= 0)).all():
        raise BnmError("The frequencies of a Vibration must be a list of real numbers in Hz, none negative.")
    rising = np.sort(listed)
    if not modes and (twice := rising[1:][np.diff(rising) == 0]).size:
        raise BnmError(
            f"The vibration lists {twice[0]:g} Hz twice; keep one row, or give modes=True if the rows are "
            "mode shapes or load cases."
        )
    return listed


def _checked_velocities(velocities: ArrayLike, rows: int, count: int, dim: int) -> np.ndarray:
    """(rows, count, dim), or (rows, count, 1) for normal velocities."""
    try:
        array = np.asarray(velocities)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "iufc":
        raise BnmError("The velocities of a Vibration must be an array of numbers, in m/s.")
    shapes = [(rows, count, dim), (rows, count), (rows, count, 1), (rows, count, 3)]
    if rows == 1:
        shapes += [shape[1:] for shape in shapes]
    if array.shape not in shapes:
        raise BnmError(
            f"The velocities have the shape {array.shape}, for {counted(rows, 'frequency', 'frequencies')} "
            f"and a mesh of {counted(count, 'point')}; give {(rows, count, dim)}, or {(rows, count)} for "
            "normal velocities. If the mesh was mended, its points are those of mesh.points."
        )
    return array.reshape(rows, count, -1)[:, :, :dim]


class Vibration(Distribution):
    """The velocities of a structure on its own mesh, as a value for `Velocity`.

    The structure may be solid or shell, finer or coarser than the acoustic mesh, and partly hidden. Each
    driven face gets the normal part of the velocity under it, projected so that the volume velocity is kept.
    Between frequencies the velocities are interpolated linearly.

    `vibration[i]` is one row as a shape that holds at every frequency. A slice or a list chooses several
    rows.

    Args:
        mesh: The structure, in metres: a `Mesh`, a meshio or PyVista mesh of shells or solids, or another
            `Vibration`.
        frequencies: (F,) in Hz. None stands for one shape at every frequency.
        velocities: (F, points, d) complex peak velocities in m/s, for exp(-i omega t). They may also be
            (F, points) normal velocities into the fluid.
        modes: Whether the rows are separate shapes, such as modes. They are then never interpolated.
        gap: The farthest that a driven face may lie from the structure, in metres. By default it is 1 to 3%
            of the body's diagonal, by how coarse the meshes are.

    Attributes:
        frequencies: (F,) in Hz, or None.
        points: (N, d) the points of the structure's surface.
        velocities: (F, N, d) at those points, in single precision.
        modes: Whether the rows are separate shapes.
    """

    def __init__(
        self,
        mesh: Mesh | Vibration | meshio.Mesh | pyvista.DataSet,
        frequencies: ArrayLike | None,
        velocities: ArrayLike,
        *,
        modes: bool = False,
        gap: float | None = None,
    ) -> None:
        self.modes = bool(modes)
        self.frequencies = None if frequencies is None else checked_frequencies(frequencies, self.modes)
        self._gap = None if gap is None else positive_number(gap, "gap")
        self._symmetric_axes: set[int] = set()
        transfer = None
        self._given_mesh: Mesh | None = None
        if isinstance(mesh, Mesh):
            self._given_mesh = mesh
            self._skin = _Skin(mesh.points, mesh.cells, dict(mesh.patches))
        elif isinstance(mesh, Vibration):
            self._given_mesh = mesh._given_mesh
            self._skin = mesh._skin
            self._gap = self._gap or mesh._gap
        else:
            self._skin, transfer = _skin_of(mesh)
        self.points = self._skin.points
        count, dim = self.points.shape
        given = _checked_velocities(
            velocities, len(self), count if transfer is None else transfer.shape[1], dim
        )
        self.velocities = np.empty((len(self), count, given.shape[2]), np.complex64)
        for row, values in zip(self.velocities, given, strict=True):
            row[:] = values if transfer is None else transfer @ values
            if not np.isfinite(row).all():
                where = place(self.points[np.isfinite(row).all(axis=1).argmin()])
                raise BnmError(f"The vibration has a velocity that is not finite, at {where}; correct it.")
        self.velocities.flags.writeable = False

    def __len__(self) -> int:
        return 1 if self.frequencies is None else len(self.frequencies)

    def __getitem__(self, rows: int | slice | Sequence[int] | np.ndarray) -> Vibration:
        chosen = np.arange(len(self))[rows]
        frequencies = None if self.frequencies is None or not chosen.ndim else self.frequencies[chosen]
        return Vibration(self, frequencies, self.velocities[chosen], modes=self.modes)

    @cached_property
    def mesh(self) -> Mesh:
        """The structure's surface, mended and oriented, which can serve as the acoustic mesh."""
        return self._given_mesh or Mesh(self.points, self._skin.cells, self._skin.patches)

    def __repr__(self) -> str:
        rows = "one shape"
        if self.frequencies is not None:
            noun = ("mode", "modes") if self.modes else ("frequency", "frequencies")
            rows = f"{counted(len(self), *noun)}, {self.frequencies.min():g} to {self.frequencies.max():g} Hz"
        return f"<Vibration: {counted(len(self.points), 'point')}, {rows}>"

    @cached_property
    def _digest(self) -> str:
        frequencies = np.zeros(0) if self.frequencies is None else self.frequencies
        found = hashlib.sha256(bytes([self.modes]))
        for array, kind in zip(
            (self.points, self._skin.cells, frequencies, self.velocities),
            ("<f4", "<i8", "<f4", "<c8"),
            strict=True,
        ):
            found.update(np.ascontiguousarray(array, kind).data)
        return found.hexdigest()

    def identity(self) -> Identity:
        return "Vibration", self._digest

    def _at_frequency(self, frequency: float) -> np.ndarray:
        """The velocities (N, d) at the structure's points."""
        listed = self.frequencies
        if listed is None:
            return self.velocities[0]
        distances = abs(listed - frequency)
        same = np.flatnonzero(distances <= _SAME_FREQUENCY * frequency)
        if len(same) == 1 or (len(same) and not self.modes):
            return self.velocities[distances.argmin()]
        if self.modes:
            raise BnmError(
                f"The vibration holds mode shapes, and {len(same) or 'none'} of them are at {frequency:g} "
                "Hz. Take one as vibration[i], which holds at any frequency, or give all of them to "
                "`radiation`."
            )
        if not listed.min() < frequency < listed.max():
            raise BnmError(
                f"{frequency:g} Hz is outside the vibration, which covers {listed.min():g} to "
                f"{listed.max():g} Hz; solve within that range."
            )
        below = np.where(listed < frequency, distances, np.inf).argmin()
        above = np.where(listed > frequency, distances, np.inf).argmin()
        low = self.velocities[below].astype(complex)
        high = self.velocities[above].astype(complex)
        if np.vdot(low, high).real < 0:
            raise BnmError(
                f"The vibration turns by over 90 degrees between {listed[below]:g} and {listed[above]:g} Hz, "
                f"as it does at a resonance, so it is not known at {frequency:g} Hz; solve at its own "
                "frequencies, or compute the structure at closer ones."
            )
        along = distances[below] / (listed[above] - listed[below])
        return (low + along * (high - low)).astype(np.complex64)

    def at(self, sites: Sites) -> np.ndarray:
        assert sites.space is not None and sites.rule is not None and sites.frequency is not None
        space = sites.space
        projection = space.cached((self._skin, self._gap), lambda: self._skin.projection(space, self._gap))
        # As pairs of real numbers, since SciPy would make a complex copy of the matrix.
        at_nodes = projection @ self._at_frequency(sites.frequency).view(np.float32)
        values = (sites.rule.shapes @ at_nodes.reshape(*space.dofs.shape, -1)).view(complex)
        if values.shape[2] == 1:
            return values[:, :, 0]
        return np.einsum("cqd,cqd->cq", values, sites.into_fluid)

    def check_place(self, mesh: Mesh, cells: np.ndarray, symmetry: str) -> None:
        if mesh.dim != self.points.shape[1]:
            raise BnmError(
                f"The vibration is in {self.points.shape[1]}D, and the mesh in {mesh.dim}D; give both in one."
            )
        for axis in set(mirror_axes(symmetry, mesh.dim)) - self._symmetric_axes:
            self._require_symmetry(axis)
            self._symmetric_axes.add(axis)

    def _require_symmetry(self, axis: int) -> None:
        """Refuse a structure whose two sides of a plane of symmetry do not move as mirror images."""
        mirror = np.where(np.arange(self.points.shape[1]) == axis, -1.0, 1.0)
        near = _GAP_RANGE[0] * diameter(self.points)
        rows = np.flatnonzero(abs(self.points[:, axis]) > near)
        rows = np.random.default_rng(0).permutation(rows)[:_MIRRORED_POINTS]
        feet = self._skin.surface.feet(self.points[rows] * mirror)
        has_image = np.flatnonzero(feet.distances < near)
        to_images = feet.interpolation[has_image]
        signs = mirror if self.velocities.shape[2] > 1 else 1.0
        for number, values in enumerate(self.velocities):
            own = values[rows[has_image]]
            odd = np.linalg.norm(own - signs * (to_images @ values)) / 2
            if odd > _ASYMMETRY * np.linalg.norm(own):
                at = "" if self.frequencies is None else f" at {self.frequencies[number]:g} Hz"
                raise BnmError(
                    f"The vibration{at} is not symmetric in {'xyz'[axis]}=0: {odd / np.linalg.norm(own):.0%} "
                    f"of it is antisymmetric. Mesh both halves, and leave {'xyz'[axis]} out of "
                    f"{argument('symmetry')}."
                )


class _Skin:
    """A structure's surface. The vibrations on it share it, and so share its projections."""

    def __init__(self, points: np.ndarray, cells: np.ndarray, patches: dict[str, np.ndarray]) -> None:
        self.points = points
        self.cells = cells
        self.patches = patches

    def __reduce__(self) -> tuple[Any, ...]:
        return _Skin, (self.points, self.cells, self.patches)

    @cached_property
    def surface(self) -> SourceSurface:
        from ..mesh.overlay import SourceSurface

        return SourceSurface(self.points, self.cells)

    def projection(self, space: Space, gap: float | None) -> sparse.csr_array:
        """From values at the points to those at the nodes of each cell of `space`, if that lies on it."""
        self._require_contact(space, gap)
        return self.surface.projection(space.points, space.cells, space.order).astype(np.float32)

    def _require_contact(self, space: Space, gap: float | None) -> None:
        pieces = space.points[lagrange.flat_cells(space.cells, space.dim)]
        tested = np.concatenate([pieces, pieces.mean(axis=1, keepdims=True)], axis=1).reshape(-1, space.dim)
        feet = self.surface.feet(tested)
        size = diameter(self.points)
        acoustic_size = diameter(space.points)
        if gap is None:
            widths = np.median(lengths(pieces - np.roll(pieces, 1, axis=1)), axis=1).repeat(space.dim + 1)
            limits = np.multiply(_GAP_RANGE, min(size, acoustic_size))
            allowed = np.clip(_FACETING * (widths + feet.widths), *limits)
        else:
            allowed = np.full(len(tested), gap)
        is_off = feet.distances > allowed
        sizes = (
            f"The structure is {size:.3g} m across, and the driven faces {space.extent:.3g} m. "
            + _unit_hint(size / space.extent)
        )
        if is_off.any():
            worst = np.where(is_off, feet.distances, 0).argmax()
            raise BnmError(
                f"The driven faces do not lie on the vibrating structure: {is_off.mean():.0%} of them are "
                f"off it, by up to {feet.distances[worst]:.3g} m at {place(tested[worst])}. {sizes} Drive "
                f"only the patches that the structure covers, or allow the distance with {argument('gap')}."
            )
        if gap is None and size > _MOST_HIDDEN * acoustic_size:
            raise BnmError(
                f"The acoustic mesh covers next to nothing of the vibrating structure. {sizes} If it is "
                f"meant so, state the distance that the two may have, as {argument('gap')}."
            )


def _unit_hint(ratio: float) -> str:
    """What to do about units, if the structure is `ratio` times as large as the faces that it drives."""
    for name, metres in _UNITS.items():
        if 0.7 < ratio * metres < 1.5:
            return f"So it seems to be in {name}: load the vibration with that unit."
        if 0.7 < metres / ratio < 1.5:
            return (
                f"So the acoustic mesh seems to be in {name}: load that with {argument('unit', repr(name))}."
            )
    return "Check that both are in metres, and in one system of coordinates."


def _skin_of(model: Any) -> tuple[_Skin, sparse.csr_array]:
    """The surface of a model, and the matrix that gives its values from those at the model's points."""
    from ..mesh.formats.elements import Malformed
    from ..mesh.formats.skin_values import ValuedSkin, elements_of, skin_with_values

    if not isinstance(model, ValuedSkin):
        try:
            if (elements := elements_of(model)) is None:
                raise BnmError(
                    f"The mesh of a Vibration is a {type(model).__name__}; give a Mesh, or a meshio or "
                    "PyVista mesh. For a file, use load_vibration."
                )
            model = skin_with_values(elements)
        except Malformed as error:
            raise BnmError(f"Cannot use this {type(model).__name__}: {error}.") from None
    return _Skin(model.points, model.cells, model.patches), model.transfer

"""Where a run's signals lie (voxels, grayordinates or whole regions), and carrying labels between such grids."""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from nibabel.affines import apply_affine
from nibabel.cifti2.cifti2_axes import BrainModelAxis

from bids_clustcorr._arrays import Bools, Floats, Ints
from bids_clustcorr._errors import DataError

# In voxels. A centre that lies midway between two voxels goes to the higher, whatever the rounding.
_NUDGE = 1e-4
_POINTS_AT_ONCE = 2**17

CORTICES = {"left": "CIFTI_STRUCTURE_CORTEX_LEFT", "right": "CIFTI_STRUCTURE_CORTEX_RIGHT"}


class _ComparedByKey:
    key: str  # it enters an atlas's digest, which output folders hold, so it must not change

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ComparedByKey) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)


@dataclass(frozen=True, eq=False)
class Voxels(_ComparedByKey):
    """A NIfTI grid. Its flat arrays are in the file's order, first axis fastest."""

    shape: tuple[int, ...]
    affine: Floats
    space_code: int = 2  # NIfTI's word for what the affine leads to; 0 if the file has none, and it is a guess

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def sides(self) -> Floats:
        """The sides of a voxel, in mm."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def voxel_size(self) -> float:
        """The side in mm of a cube that is as large as a voxel."""
        return math.cbrt(abs(np.linalg.det(self.affine[:3, :3])))

    @property
    def extent(self) -> float:
        """The longest side of the field of view, in mm."""
        return float(max(self.sides * self.shape))

    @property
    def tilt(self) -> float:
        """The largest angle, in degrees, between an axis of the grid and the nearest axis of space."""
        cosines = (np.abs(self.affine[:3, :3]) / self.sides).max(axis=0)
        return math.degrees(math.acos(min(cosines.min(), 1)))

    @property
    def is_oblique(self) -> bool:
        """Whether it is tilted by more than a degree, as a scanner's grid is and a template's is not."""
        return self.tilt > 1

    @cached_property
    def key(self) -> str:  # type: ignore[override]
        return f"{self.shape} {(self.affine.round(4) + 0.0).tolist()}"


@dataclass(frozen=True, eq=False)
class Grayordinates(_ComparedByKey):
    """A CIFTI or GIFTI grid: vertices and voxels, by structure."""

    axis: BrainModelAxis

    @property
    def size(self) -> int:
        return len(self.axis)

    @cached_property
    def structures(self) -> dict[str, Ints]:
        """The positions of each structure, in the file's order."""
        return {name: np.flatnonzero(self.axis.name == name) for name in dict.fromkeys(self.axis.name.tolist())}

    @cached_property
    def key(self) -> str:  # type: ignore[override]
        axis = self.axis
        sizes = [(name, len(positions)) for name, positions in self.structures.items()]
        described = f"{sizes} {sorted(axis.nvertices.items())} {axis.affine}".encode()
        return hashlib.sha256(described + axis.vertex.tobytes() + axis.voxel.tobytes()).hexdigest()


@dataclass(frozen=True, eq=False)
class Parcels(_ComparedByKey):
    """The regions of a table of time series. Each is one signal, with no voxels to cluster and no place in space."""

    size: int

    @cached_property
    def key(self) -> str:  # type: ignore[override]
        return f"{(self.size, 1, 1)} {np.eye(4).tolist()}"


Grid = Voxels | Grayordinates | Parcels


def carry(values: Ints, source: Grid, target: Grid) -> tuple[Ints, Bools]:
    """Labels on the target grid (0 where the source has none), and which labelled source points it holds."""
    labelled = np.flatnonzero(values)
    if source == target:
        return values, np.ones(len(labelled), dtype=bool)
    if isinstance(source, Voxels) and isinstance(target, Voxels):
        return resample(values, source, target), _inside(labelled, source, target)
    assert isinstance(source, Grayordinates) and isinstance(target, Grayordinates)
    places = _match(source, target)[labelled]
    carried = np.zeros(target.size, dtype=values.dtype)
    carried[places[places >= 0]] = values[labelled[places >= 0]]
    return carried, places >= 0


def resample(values: Ints, source: Voxels, target: Voxels) -> Ints:
    """Nearest-neighbour resampling of a flat array."""
    if source == target:
        return values
    for grid, whose in ((source, "its"), (target, "the run's")):
        if not grid.space_code:
            raise DataError(f"The grids differ, and {whose} header gives no orientation (sform and qform codes of 0).")
    from scipy.ndimage import affine_transform

    transform = np.linalg.solve(source.affine, target.affine)
    aligned = (np.abs(transform[:3, :3]) > 1e-6).sum(axis=1) == 1  # only along such an axis do whole slices tie
    transform[:3, 3] += _NUDGE * aligned
    volume = values.reshape(source.shape, order="F")
    resampled = np.empty(target.shape, dtype=values.dtype, order="F")
    affine_transform(volume, transform, output=resampled, order=0, mode="grid-constant")
    return resampled.ravel(order="F")


def _inside(points: Ints, source: Voxels, target: Voxels) -> Bools:
    transform = np.linalg.solve(target.affine, source.affine)
    inside = []
    for chunk in np.array_split(points, 1 + len(points) // _POINTS_AT_ONCE):
        places = apply_affine(transform, np.transpose(np.unravel_index(chunk, source.shape, order="F")))
        inside.append(((places > -0.5 - _NUDGE) & (places < np.array(target.shape) - 0.5 + _NUDGE)).all(axis=1))
    return np.concatenate(inside)


def _match(source: Grayordinates, target: Grayordinates) -> Ints:
    """For each source grayordinate, its position in the target, or -1."""
    places = np.full(source.size, -1)
    for name, n_vertices in source.axis.nvertices.items():
        if name not in target.axis.nvertices:
            continue
        if n_vertices != target.axis.nvertices[name]:
            raise DataError(
                f"Its {name.removeprefix('CIFTI_STRUCTURE_')} is a mesh of {n_vertices:,} vertices, "
                f"and the run's has {target.axis.nvertices[name]:,}."
            )
        in_source = source.structures[name]
        in_target = target.structures[name]
        _, i, j = np.intersect1d(source.axis.vertex[in_source], target.axis.vertex[in_target], return_indices=True)
        places[in_source[i]] = in_target[j]

    in_source = np.flatnonzero(source.axis.volume_mask)
    in_target = np.flatnonzero(target.axis.volume_mask)
    if in_source.size and in_target.size:
        # By position in space, since the two files may store their volumes in different orientations.
        transform = np.linalg.solve(target.axis.affine, source.axis.affine)
        if not np.allclose(np.linalg.norm(transform[:3, :3], axis=0), 1, atol=0.02):
            raise DataError("Its subcortical voxels are of another size than the run's.")
        wanted = np.floor(apply_affine(transform, source.axis.voxel[in_source]) + 0.5 + _NUDGE).astype(int)
        positions = dict(zip(map(tuple, target.axis.voxel[in_target].tolist()), in_target, strict=True))
        places[in_source] = [positions.get(tuple(voxel), -1) for voxel in wanted.tolist()]
    return places


@lru_cache(maxsize=4)
def surface_grid(n_left: int, n_right: int) -> Grayordinates:
    """Every vertex of the left cortex, and then of the right."""
    sizes = {CORTICES["left"]: n_left, CORTICES["right"]: n_right}
    vertices = np.concatenate([np.arange(n_left), np.arange(n_right)])
    return Grayordinates(BrainModelAxis(np.repeat(list(sizes), [n_left, n_right]), vertex=vertices, nvertices=sizes))

"""Where an image's values lie (voxels, grayordinates or two hemispheres), and carrying labels between such grids."""

import hashlib
import math
import os
import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from nibabel.affines import apply_affine
from nibabel.cifti2.cifti2_axes import BrainModelAxis
from numpy.typing import NDArray

from bids_clustcorr._arrays import Bools, Floats, Ints
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import Finding
from bids_clustcorr._messages import Message

# In voxels. A centre that lies midway between two voxels goes to the higher, whatever the rounding.
_NUDGE = 1e-4
_POINTS_AT_ONCE = 2**17
_MOST_MASK_VALUES, _SCALED = 4, 5

STRUCTURES = {"L": "CIFTI_STRUCTURE_CORTEX_LEFT", "R": "CIFTI_STRUCTURE_CORTEX_RIGHT"}
SIDES = {"L": "left", "R": "right"}
_SPELLINGS = (("L", "R"), ("l", "r"), ("lh", "rh"), ("LH", "RH"), ("left", "right"), ("Left", "Right"))
_RIGHTS = dict(_SPELLINGS)
_OPPOSITES = _RIGHTS | {right: left for left, right in _SPELLINGS}

# The surest first: BIDS, FreeSurfer, HCP, and then any word of the name. A bare letter may be something else.
_MARKS = tuple(
    re.compile(pattern)
    for pattern in (
        rf"(?<![^._])hemi-({'|'.join(_OPPOSITES)})(?=[._])",
        r"(?<![^.])([lr]h)(?=\.)",
        r"(?<=\.)([LR])(?=\.)",
        r"(?<![^._-])(?<!sub-)([lr]h|[LR]H|[Ll]eft|[Rr]ight)(?=[._-])",
        r"(?<![^._])([LR])(?=[._])",
    )
)


class _ComparedByKey:
    key: str
    is_regional: ClassVar[bool] = False  # each point is a whole region's signal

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
        return int(np.prod(self.shape))

    @property
    def sides(self) -> Floats:
        """The sides of a voxel, in mm."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def voxel_size(self) -> float:
        """The side in mm of a cube that is as large as a voxel."""
        return math.cbrt(abs(np.linalg.det(self.affine[:3, :3])))

    @property
    def tilt(self) -> float:
        """The largest angle, in degrees, between an axis of the grid and the nearest axis of space."""
        return float(np.degrees(np.arccos(min((np.abs(self.affine[:3, :3]) / self.sides).max(axis=0).min(), 1))))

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


class Parcels(Voxels):
    """The regions of a table of time series, side by side. They have no voxels to cluster."""

    is_regional = True

    def __init__(self, n_regions: int) -> None:
        super().__init__((n_regions, 1, 1), np.eye(4), space_code=0)


Grid = Voxels | Grayordinates


def carry(values: Ints, source: Grid, target: Grid) -> tuple[Ints, Bools]:
    """Labels on the target grid (0 where the source has none), and which labelled source points it holds."""
    labelled = np.flatnonzero(values)
    if source == target:
        return values, np.ones(len(labelled), dtype=bool)
    if isinstance(source, Voxels) and isinstance(target, Voxels):
        return _resample(values, source, target), _inside(labelled, source, target)
    assert isinstance(source, Grayordinates) and isinstance(target, Grayordinates)
    places = _match(source, target)[labelled]
    carried = np.zeros(target.size, dtype=values.dtype)
    carried[places[places >= 0]] = values[labelled[places >= 0]]
    return carried, places >= 0


def carry_mask(values: NDArray[Any], source: Grid, target: Grid, name: str) -> Bools:
    """The positive part of a mask, on a run's grid."""
    if not (isinstance(source, Voxels) and isinstance(target, Voxels)):
        raise DataError("mask_not_volume", file=name)
    try:
        mask = _resample((values > 0).view(np.uint8), source, target).view(bool)
    except DataError as error:
        raise DataError("mask_other_grid", file=name, error=error) from error
    if not mask.any():
        raise DataError("mask_empty", file=name)
    return mask


def about_mask(values: NDArray[Any], name: str) -> list[Finding]:
    """A warning if a mask holds degrees, as a probability map does, and not just inside and outside."""
    positive = values[values > 0]
    if (
        positive.size
        and positive.min() < positive.max()
        and len(np.unique(positive[:: 1 + positive.size // 5000])) > _MOST_MASK_VALUES
    ):
        return [Message("mask_not_binary", file=name, lowest=positive.min(), highest=positive.max())]
    return []


def about_scales(atlas: Grid, run: Grid) -> Finding | None:
    """A warning if one grid is several times the other, in its voxels and in its extent, as after scaling a header."""
    if not (isinstance(atlas, Voxels) and isinstance(run, Voxels)):
        return None
    factors = np.log([atlas.voxel_size / run.voxel_size, max(atlas.sides * atlas.shape) / max(run.sides * run.shape)])
    if abs(factors[1]) > np.log(_SCALED) and factors[0] * np.sign(factors[1]) > np.log(_SCALED / 2.5):
        return Message("scales_differ", atlas=atlas.voxel_size, run=run.voxel_size)
    return None


def _resample(values: Ints, source: Voxels, target: Voxels) -> Ints:
    """Nearest-neighbour resampling of a flat array."""
    if source == target:
        return values
    if not (source.space_code and target.space_code):
        raise DataError("run_unoriented") if source.space_code else DataError("image_unoriented")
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
    for name in (name for name in source.axis.nvertices if name in target.axis.nvertices):
        ours, theirs = source.axis.nvertices[name], target.axis.nvertices[name]
        if ours != theirs:
            raise DataError(
                "other_mesh", structure=name.removeprefix("CIFTI_STRUCTURE_"), n_vertices=ours, n_run=theirs
            )
        here, there = source.structures[name], target.structures[name]
        _, i, j = np.intersect1d(source.axis.vertex[here], target.axis.vertex[there], return_indices=True)
        places[here[i]] = there[j]
    here, there = np.flatnonzero(source.axis.volume_mask), np.flatnonzero(target.axis.volume_mask)
    if here.size and there.size:
        # By position in space, since the two files may store their volumes in different orientations.
        transform = np.linalg.solve(target.axis.affine, source.axis.affine)
        if not np.allclose(np.linalg.norm(transform[:3, :3], axis=0), 1, atol=0.02):
            raise DataError("other_subcortical_voxels")
        wanted = np.floor(apply_affine(transform, source.axis.voxel[here]) + 0.5 + _NUDGE).astype(int)
        found = dict(zip(map(tuple, target.axis.voxel[there].tolist()), there.tolist(), strict=True))
        places[here] = [found.get(voxel, -1) for voxel in map(tuple, wanted.tolist())]
    return places


def hemisphere_of(name: str) -> str | None:
    """L or R, if a file's name says so."""
    mark = _mark(name)
    return mark and ("L" if mark[1] in _RIGHTS else "R")


def other_hemisphere(path: Path) -> Path | None:
    """Where the other file of the pair would be. None if the name has no mark."""
    mark = _mark(path.name)
    return mark and path.with_name(path.name[: mark.start(1)] + _OPPOSITES[mark[1]] + path.name[mark.end(1) :])


def without_hemisphere(name: str) -> str:
    """The name that both files of a pair share: `aparc.annot` for `lh.aparc.annot`."""
    mark = _mark(name)
    if mark is None:
        return name
    return name[: mark.start() - 1] + name[mark.end() :] if mark.start() else name[mark.end() + 1 :]


def both_hemispheres(path: Path) -> tuple[Path, Path]:
    """The left file and the right, given either."""
    other = other_hemisphere(path)
    if other is None:
        raise DataError("hemisphere_unmarked", file=path.name)
    if not os.path.lexists(other):
        raise DataError("hemisphere_missing", file=path.name, other=other.name)
    return (path, other) if hemisphere_of(path.name) == "L" else (other, path)


@lru_cache(maxsize=4)
def surface_grid(n_left: int, n_right: int) -> Grayordinates:
    """Every vertex of the left cortex, and then of the right."""
    sizes = dict(zip(STRUCTURES.values(), (n_left, n_right), strict=True))
    vertices = np.concatenate([np.arange(size) for size in sizes.values()])
    return Grayordinates(BrainModelAxis(np.repeat(list(sizes), [n_left, n_right]), vertex=vertices, nvertices=sizes))


def _mark(name: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.search(name) for pattern in _MARKS)), None)

"""Spheres around coordinates, as an atlas. They are drawn on each run's own grid, so nothing is resampled."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from nibabel.affines import apply_affine

from bids_clustcorr._arrays import Bools, Floats, Ints, positions_by_label
from bids_clustcorr._atlases.atlas import Atlas, Placement, place
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import WITHHOLD_PART, WITHHOLD_RUN, Cause, Finding
from bids_clustcorr._io.grids import Grid, Voxels
from bids_clustcorr._wording import listing

CENTRE_OUTSIDE_BRAIN = Cause(
    "centre_outside_brain",
    WITHHOLD_PART,
    "A sphere's centre lies outside the run's brain mask or its field of view.",
    "Check that the coordinates are millimetres in the run's space, and that the scan covers that place.",
    "The edges of such a sphere are n/a.",
)
CENTRE_ON_OTHER_SIDE = Cause(
    "centre_on_other_side",
    WITHHOLD_PART,
    "A sphere that is named left lies well inside the right hemisphere, or the reverse.",
    "The left has negative x. Check the signs of all its coordinates, since pasting from a PDF can lose minus signs.",
    "The edges of such a sphere are n/a.",
)
CENTRES_LIKE_INDICES = Cause(
    "centres_like_indices",
    WITHHOLD_RUN,
    "A table of spheres seems to hold voxel indices, and not millimetres.",
    "Give the coordinates in mm. A viewer shows both, and nibabel's apply_affine converts indices.",
    "The run gets no result with this atlas.",
)

_DECIMALS = 4  # of a distance in mm, so that the rounding of an affine decides no voxel
_ENCLOSING_AXES = 2  # of the three. Along one alone, the gap between the temporal lobes would count as brain
_NEAR_MIDLINE = 10  # mm to either side. Papers give a medial peak the side of its cluster, which may be the other
_MOST_VOXELS = 2**22  # in the box around one sphere


@dataclass(frozen=True, eq=False, kw_only=True)
class Spheres(Atlas):
    centres: Floats  # (n_regions, 3), in mm
    radii: Floats

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(f"{self.centres.tolist()} {self.radii.tolist()} {self.names}".encode()).hexdigest()

    @property
    def centroids(self) -> Floats:
        return self.centres

    def construction(self, label: str) -> str:
        """For the methods text."""
        radii = " to ".join(f"{radius:g}" for radius in sorted({self.radii.min(), self.radii.max()}))
        return (
            f"The regions of {label} were spheres with a radius of {radii} mm. A voxel belonged to a sphere if its "
            "centre lay within the radius, and to the nearer centre if it lay within two."
        )

    def to_state(self) -> dict[str, Any]:
        return super().to_state() | {"centres": self.centres, "radii": self.radii}

    def carry_to(self, grid: Grid) -> Placement:
        """A voxel belongs to a sphere if its centre is within the radius, and of several to the nearest."""
        if not isinstance(grid, Voxels):
            raise DataError(f"The spheres of {self.source} need a NIfTI volume, and the run is CIFTI or GIFTI.")
        if not grid.space_code:
            raise DataError(
                f"The spheres of {self.source} cannot be placed, since the run's header gives no orientation "
                "(sform and qform codes of 0)."
            )
        labels = np.zeros(grid.size, dtype=np.int16)
        nearest = np.full(grid.size, np.inf)
        in_view = np.zeros(len(self.names))
        for row, (centre, radius) in enumerate(zip(self.centres, self.radii, strict=True)):
            voxels, distances = _voxels_within(radius, centre, grid)
            is_in_view = _are_in_view(voxels, grid)
            if not is_in_view.any():
                continue
            in_view[row] = is_in_view.mean()
            points = np.ravel_multi_index(tuple(voxels[is_in_view].T), grid.shape, order="F")
            distances = distances[is_in_view]
            is_nearer = distances < nearest[points]
            labels[points[is_nearer]] = row + 1
            nearest[points[is_nearer]] = distances[is_nearer]
        return Placement(positions_by_label(labels, len(self.names)), in_view)

    def check_centres(self, grid: Grid, brain: Bools | None) -> list[Finding]:
        """`brain` is the run's mask. It is None if the run has none, and the field of view then stands in for it."""
        assert isinstance(grid, Voxels)
        return self._check_inside(grid, brain) + self._check_hemispheres(grid, brain)

    def _check_hemispheres(self, grid: Voxels, brain: Bools | None) -> list[Finding]:
        """A centre's side is certain if x = 0 and the middle of the brain agree on it, as they do in a template."""
        sides = [facts["hemisphere"] for facts in self.region_facts.values()]
        if brain is None or not any(sides):
            return []
        voxels = np.unravel_index(np.flatnonzero(brain), grid.shape, order="F")
        middle = apply_affine(grid.affine, np.mean(voxels, axis=1))[0]
        swapped = {}
        for name, side, x in zip(self.names.values(), sides, self.centres[:, 0], strict=True):
            is_on_left = x < min(middle, 0) - _NEAR_MIDLINE
            is_on_right = x > max(middle, 0) + _NEAR_MIDLINE
            if (side == "L" and is_on_right) or (side == "R" and is_on_left):
                swapped[name] = f"{name} at x = {x:g}"
        if not swapped:
            return []
        fact = f"In {self.source}, these spheres are given one side and lie on the other: {listing(swapped.values())}."
        return [CENTRE_ON_OTHER_SIDE.found(fact, subject=self.source, regions=list(swapped))]

    def _check_inside(self, grid: Voxels, brain: Bools | None) -> list[Finding]:
        """Findings on the centres that miss the brain, and on a table that seems to hold voxel indices."""
        volume = np.ones(grid.shape, dtype=bool) if brain is None else brain.reshape(grid.shape, order="F")
        voxels = apply_affine(np.linalg.inv(grid.affine), self.centres)
        is_inside = _are_in_brain(voxels, grid, volume)
        if brain is not None:  # at a ragged edge, the one voxel at the centre says less than the whole sphere
            placement = place(self, grid)
            in_mask = np.array([brain[points].sum() / max(len(points), 1) for points in placement.regions])
            is_inside |= in_mask * placement.in_view >= 0.5
        if is_inside.all():
            return []
        outside = [name for name, inside in zip(self.names.values(), is_inside, strict=True) if not inside]

        findings = []
        could_be_indices = (self.centres >= 0).all() and (self.centres % 1 == 0).all()
        if could_be_indices and (is_inside.mean() < 0.5 or _are_in_brain(self.centres, grid, volume).all()):
            fact = (
                f"The coordinates in {self.source} look like voxel indices: all are whole numbers and none is "
                f"negative, and read as millimetres they miss the brain for {listing(outside)}."
            )
            findings.append(CENTRES_LIKE_INDICES.found(fact, subject=self.source))
        if brain is not None:  # otherwise the run's values will tell where the brain is
            fact = f"In {self.source}, these centres lie outside the brain: {listing(outside)}."
            findings.append(CENTRE_OUTSIDE_BRAIN.found(fact, subject=self.source, regions=outside))
        return findings


def _voxels_within(radius: float, centre: Floats, grid: Voxels) -> tuple[Ints, Floats]:
    """The indices (n, 3) of a sphere's voxels, even beyond the field of view, and their distances from its centre."""
    inverse = np.linalg.inv(grid.affine)
    middle = apply_affine(inverse, centre)
    reach = radius * np.linalg.norm(inverse[:3, :3], axis=1)
    if np.prod(2 * reach) > _MOST_VOXELS:
        raise DataError(
            f"A radius of {radius:g} mm is too large for voxels of {grid.voxel_size:.3g} mm.",
            "Give the table a column radius, in mm.",
        )
    low = np.floor(middle - reach).astype(int)
    high = np.ceil(middle + reach).astype(int)
    box = low + np.indices(high - low + 1).reshape(3, -1).T
    distances = np.linalg.norm(apply_affine(grid.affine, box) - centre, axis=1).round(_DECIMALS)
    return box[distances <= radius], distances[distances <= radius]


def _are_in_view(voxels: Ints, grid: Voxels) -> Bools:
    return np.asarray(((voxels >= 0) & (voxels < grid.shape)).all(axis=1))


def _are_in_brain(places: Floats, grid: Voxels, brain: Bools) -> Bools:
    """Whether the brain lies on both sides of each place, along two axes or more.

    So a hole in a mask, such as the white matter in a mask of grey matter, is not outside the brain.
    """
    voxels = np.rint(places).astype(int)
    is_inside = _are_in_view(voxels, grid)
    for row in np.flatnonzero(is_inside):
        i, j, k = voxels[row]
        n_axes = _is_enclosed(brain[:, j, k], i) + _is_enclosed(brain[i, :, k], j) + _is_enclosed(brain[i, j, :], k)
        is_inside[row] = n_axes >= _ENCLOSING_AXES
    return is_inside


def _is_enclosed(brain: Bools, voxel: int) -> bool:
    """Whether a line of voxels has brain at this voxel, or on both sides of it."""
    return bool(brain[: voxel + 1].any() and brain[voxel:].any())

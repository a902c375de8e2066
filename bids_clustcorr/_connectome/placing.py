"""Before any signal is read: a run's design and mask, and an atlas on its grid."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_clustcorr._arrays import Bools, Ints, ratio
from bids_clustcorr._atlases.atlas import Atlas, place
from bids_clustcorr._consequences import enforce
from bids_clustcorr._denoising.confounds import Confounds
from bids_clustcorr._denoising.design import Design, make_design
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import WITHHOLD_RUN, Cause, Finding
from bids_clustcorr._io.grids import Grid, Voxels
from bids_clustcorr._io.images import Image, read_mask
from bids_clustcorr._io.signals import Source
from bids_clustcorr._settings import Settings
from bids_clustcorr._wording import option

# Double precision is nearly free up to this size. Above it, single precision halves the dominant cost.
LARGEST_DOUBLE_REGION = 1000
_SCALED_EXTENT = 5  # one grid is this many times as wide as the other
_SCALED_VOXELS = 2  # and so are its voxels, by this many
_LEAST_OVERLAP = 0.25

SCALES_DIFFER = Cause(
    "scales_differ",
    WITHHOLD_RUN,
    "The atlas is several times as large or as small as the run, both in its voxels and in its field of view.",
    "If one header was scaled, as a rodent's often is by 10, scale both alike.",
)
RUN_OBLIQUE = Cause(
    "run_oblique",
    WITHHOLD_RUN,
    "The atlas is in a template's space, but the run's grid is tilted as a scanner's is.",
    "Use the run in the atlas's space, or bring the atlas into the run's.",
)


@dataclass(frozen=True)
class PreparedRun:
    """A run that is ready to be read."""

    source: Source
    design: Design
    mask: Bools | None
    warnings: list[Finding]


@dataclass(frozen=True)
class MaskedRegion:
    points: Ints  # its positions on the grid
    share_per_point: float  # of the whole region, including what lies outside the mask or the field of view

    @property
    def precision(self) -> type[np.float32] | type[np.float64]:
        return np.float64 if len(self.points) <= LARGEST_DOUBLE_REGION else np.float32

    def emptied(self) -> "MaskedRegion":
        return replace(self, points=self.points[:0])

    def coverage_of(self, n_points: int) -> float:
        """The share of the whole region that so many of its points are."""
        return round(n_points * self.share_per_point, 12)


@dataclass(frozen=True)
class MaskedAtlas:
    """An atlas on one run's grid, inside its mask."""

    atlas: Atlas
    label: str  # its name in messages
    regions: list[MaskedRegion]
    grid: Grid
    has_mask: bool
    warnings: list[Finding]  # of its fit to the run

    def in_brain(self, brain: Bools | None, accepted: Collection[str]) -> "MaskedAtlas":
        """The atlas without the spheres whose centres are misplaced. One that misses the brain is refused."""
        findings = enforce(self.atlas.check_centres(self.grid, brain), accepted)
        self._require_overlap(brain)
        acting = [finding for finding in findings if finding.acts]
        misplaced = {name for finding in acting for name in finding.values["regions"]}
        if len(misplaced) == len(self.regions):
            raise DataError(acting[0].fact, acting[0].remedy)
        regions = []
        for name, region in zip(self.atlas.names.values(), self.regions, strict=True):
            regions.append(region.emptied() if name in misplaced else region)
        return replace(self, regions=regions, warnings=self.warnings + findings)

    def _require_overlap(self, brain: Bools | None) -> None:
        """Refuse an atlas that has little to do with the brain or, if that is not known yet, misses the grid."""
        if brain is None:
            sizes = np.array([len(region.points) for region in self.regions])
            of_brain = 1.0
        else:
            sizes = np.array([brain[region.points].sum() for region in self.regions])
            of_brain = sizes.sum() / brain.sum()
        of_atlas = np.mean(sizes * [region.share_per_point for region in self.regions])
        # A small atlas covers little of the brain, and a thin slab little of the atlas. Both at once is a misfit.
        if not sizes.any() or max(of_atlas, of_brain) < _LEAST_OVERLAP:
            raise DataError(
                f"{self.atlas.source} barely overlaps the brain: on average, {of_atlas:.0%} of a region lies in it.",
                f"The atlas and the run are probably in different spaces: see {option('space')}.",
            )


def prepare_run(
    source: Source,
    confounds: Confounds,
    settings: Settings,
    *,
    tr: float | None,
    censored: Bools | None,
    mask_image: Image | None,
    warnings: list[Finding],
) -> PreparedRun:
    """`censored` are the volumes to leave out whatever the settings, and `warnings` what the caller has found."""
    design = make_design(confounds, settings, tr, censored)
    warnings = [*warnings, *source.warnings]
    if mask_image is None:
        return PreparedRun(source, design, None, enforce(warnings, settings.accept))
    mask, mask_warnings = read_mask(mask_image, source.grid)
    return PreparedRun(source, design, mask, enforce(warnings + mask_warnings, settings.accept))


def mask_atlas(run: PreparedRun, atlas: Atlas, label: str, space_warnings: Sequence[Finding] = ()) -> MaskedAtlas:
    grid = run.source.grid
    placement = place(atlas, grid)
    shares = np.nan_to_num(ratio(placement.in_view, list(map(len, placement.regions))))
    regions = []
    for points, share in zip(placement.regions, shares.tolist(), strict=True):
        inside = points if run.mask is None else points[run.mask[points]]
        regions.append(MaskedRegion(inside, share))
    warnings = enforce([*space_warnings, *_check_grids(atlas, grid)], run.design.settings.accept)
    masked = MaskedAtlas(atlas, label, regions, grid, run.mask is not None, warnings)
    return masked.in_brain(run.mask, run.design.settings.accept)


def points_of(atlases: Sequence[MaskedAtlas]) -> Ints:
    """The ascending positions that any region holds."""
    is_held = np.zeros(atlases[0].grid.size, dtype=bool)
    for atlas in atlases:
        for region in atlas.regions:
            is_held[region.points] = True
    return np.flatnonzero(is_held)


def _check_grids(atlas: Atlas, grid: Grid) -> list[Finding]:
    """Where the atlas's header and the run's tell against each other."""
    if not isinstance(grid, Voxels):
        return []
    findings = []
    for atlas_grid in atlas.volume_grids:
        small, large = sorted([atlas_grid, grid], key=lambda each: each.extent)
        if large.extent > _SCALED_EXTENT * small.extent and large.voxel_size > _SCALED_VOXELS * small.voxel_size:
            fact = (
                f"The atlas's voxels are {atlas_grid.voxel_size:.3g} mm and the run's {grid.voxel_size:.3g} mm, "
                "and their fields of view differ as much."
            )
            findings.append(SCALES_DIFFER.found(fact))
    if grid.is_oblique and atlas.is_in_template:
        fact = (
            f"The run's grid is tilted by {grid.tilt:.0f}°, as a scanner's is and a template's is not, "
            f"so it may never have been warped to the space of {atlas.source}."
        )
        findings.append(RUN_OBLIQUE.found(fact))
    return findings

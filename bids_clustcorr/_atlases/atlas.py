"""An atlas in memory: checking its values, and carrying its regions to a run's grid."""

import hashlib
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import NDArray

from bids_clustcorr._arrays import Bools, Floats, Ints, positions_by_label, ratio
from bids_clustcorr._atlases.catalogue import AtlasCredits
from bids_clustcorr._atlases.label_rules import LabelTable, doubt_about_names
from bids_clustcorr._atlases.labels import name_regions
from bids_clustcorr._atlases.networks import network_and_hemisphere
from bids_clustcorr._atlases.space_evidence import Evidence, grid_evidence
from bids_clustcorr._atlases.space_names import read_label
from bids_clustcorr._atlases.space_rule import leading
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import INFORM, WITHHOLD_RUN, Cause, Finding
from bids_clustcorr._io.grids import Grayordinates, Grid, Voxels, carry
from bids_clustcorr._io.limits import MAX_REGIONS
from bids_clustcorr._wording import option

_RESAMPLE_AGAIN = "Resample the original again, with nearest neighbours."
_NO_RESULT = "No run is computed with this atlas."
LABELS_ROUNDED = Cause(
    "labels_rounded",
    WITHHOLD_RUN,
    "An atlas stores large label values in single precision, so regions may have merged.",
    "Make it again from its source, as whole numbers.",
    _NO_RESULT,
)
ONE_REGION = Cause(
    "one_region",
    INFORM,
    "An atlas has only one region.",
    "To join separate masks into one atlas, write + between their paths.",
)
LABELS_INTERPOLATED = Cause(
    "labels_interpolated",
    WITHHOLD_RUN,
    "An atlas was resampled with interpolation, which has added thin false regions between the true ones.",
    _RESAMPLE_AGAIN,
    _NO_RESULT,
)
LABELS_SCATTERED = Cause(
    "labels_scattered",
    WITHHOLD_RUN,
    "An atlas was resampled with interpolation, which has given the voxels at its borders to distant regions.",
    _RESAMPLE_AGAIN,
    _NO_RESULT,
)
SIDES_SWAPPED = Cause(
    "sides_swapped",
    WITHHOLD_RUN,
    "In an atlas in a template's space, the regions that are named left lie on the right, and the reverse.",
    "Either the image is mirrored or the table is wrong. Compare both with the atlas's source.",
    _NO_RESULT,
)
ATLAS_NAME_DISAGREES = doubt_about_names(
    "atlas_name_disagrees",
    "An atlas and its table are named for different numbers of parcels or networks.",
    "Give the atlas its own table.",
)

_COUNTED = re.compile(r"(?:20\d\d)?(\d+)_?(networks|parcels)", re.IGNORECASE)  # a label may be Schaefer2018100Parcels
_GRIDS_KEPT = 8
_MIDLINE = 2  # mm to either side, within which a centroid tells no side
_VOXELS_JUDGED = 100_000
# Of the voxels of Schaefer's atlases at 2 to 6 mm, under 1% are stray, and over 20% after linear interpolation.
_MOST_STRAY = 0.1
_LEAST_SOLID = 0.1  # regions that are solid nowhere are scattered by design


@dataclass(frozen=True, eq=False)
class Placement:
    """An atlas on one run's grid."""

    regions: list[Ints]  # each region's positions on the grid
    in_view: Floats  # the share of each region that lies in the grid's field of view
    n_reassigned: int | None = None  # of a joined atlas: the voxels that more than one part claims


@dataclass(frozen=True, eq=False, kw_only=True)
class Atlas(ABC):
    """Named regions that can be carried to a run's grid: a label image, spheres, or several of these joined."""

    source: str
    names: dict[int, str]  # by ascending label value
    warnings: list[Finding] = field(default_factory=list)
    networks: dict[int, str] = field(default_factory=dict)  # by label value, as far as the table gives them
    hemispheres: dict[int, str] = field(default_factory=dict)
    credits: AtlasCredits = field(default_factory=AtlasCredits)

    @property
    @abstractmethod
    def digest(self) -> str:
        """Of its regions and their names. Output folders hold it, so what it is made of must not change."""

    @property
    @abstractmethod
    def centroids(self) -> Floats:
        """(n_regions, 3), in mm; NaN where they are not known."""

    @abstractmethod
    def carry_to(self, grid: Grid) -> Placement:
        """Its regions on a run's grid. `place` remembers them."""

    @cached_property
    def groupings_digest(self) -> str:
        """A digest of the table's networks and hemispheres, on which no matrix depends."""
        groupings = [sorted(self.networks.items()), sorted(self.hemispheres.items())]
        return hashlib.sha256(ascii(groupings).encode()).hexdigest()[:16]

    @cached_property
    def region_facts(self) -> dict[int, dict[str, Any]]:
        """Each label value's network and hemisphere (L or R) or None, and its centroid's x, y and z in mm or NaN.

        The table comes first, then the structure that holds a region, and then its name.
        """
        facts = {}
        for (value, name), centroid, side in zip(self.names.items(), self.centroids, self._sides(), strict=True):
            network, named_side = network_and_hemisphere(name)
            facts[value] = {
                "network": self.networks.get(value, network),
                "hemisphere": self.hemispheres.get(value, side or named_side),
                **dict(zip("xyz", centroid.tolist(), strict=True)),
            }
        return facts

    @property
    def volume_grids(self) -> list[Voxels]:
        """The grids of the label images that it is made of."""
        return []

    @property
    def is_in_template(self) -> bool:
        """Whether it is known to be in a template's space, on no grid that is tilted as a scanner's is."""
        if any(grid.is_oblique for grid in self.volume_grids):
            return False
        if any(grid_evidence(grid).is_on_mni_grid for grid in self.volume_grids):
            return True
        return bool(self.credits.space and not read_label(self.credits.space).is_individual)

    def check_sides(self, of_space: Evidence) -> list[Finding]:
        """Whether its hemispheres are on the wrong sides. Only a template is sure to have its midline at x = 0."""
        says_template = any(not hint.space.is_individual for hint in leading(of_space))
        if not (self.is_in_template or says_template) or any(warning.acts for warning in self.warnings):
            return []
        sided = {}
        for value, facts in self.region_facts.items():
            if facts["hemisphere"] and abs(facts["x"]) > _MIDLINE:
                sided[value] = facts
        swapped = [value for value, facts in sided.items() if (facts["hemisphere"] == "L") == (facts["x"] > 0)]
        if len(swapped) <= 0.75 * len(sided):  # a few may be names that only look like a side's
            return []
        first = swapped[0]
        fact = (
            f"In {self.source}, {len(swapped)} of the {len(sided)} regions that have a side lie on the other: "
            f"{self.names[first]} is at x = {sided[first]['x']:.3g} mm, and the left has negative x."
        )
        return [SIDES_SWAPPED.found(fact)]

    def check_centres(self, grid: Grid, brain: Bools | None) -> list[Finding]:
        """Findings on the regions that are given by a centre. Those in the `regions` of one that acts are n/a."""
        return []

    def to_state(self) -> dict[str, Any]:
        """What places and names its regions, as plain data for a pickle."""
        return {"source": self.source, "names": self.names, "own_space": self.credits.space}

    def _sides(self) -> list[str | None]:
        """The side of each region that lies wholly in the left structures, or wholly in the right."""
        return [None] * len(self.names)


@dataclass(frozen=True, eq=False, kw_only=True)
class LabelAtlas(Atlas):
    """An atlas that gives each point of a grid its region."""

    grid: Grid
    labels: Ints  # flat: each point's region, counted from 1 in the order of `names`; 0 for none

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(f"{self.grid.key} {self.names}".encode() + self.labels.tobytes()).hexdigest()

    @property
    def volume_grids(self) -> list[Voxels]:
        return [self.grid] if isinstance(self.grid, Voxels) else []

    def to_state(self) -> dict[str, Any]:
        grid = {each.name: getattr(self.grid, each.name) for each in fields(self.grid)}
        return super().to_state() | {"grid": grid, "labels": self.labels}

    def carry_to(self, grid: Grid) -> Placement:
        if type(self.grid) is not type(grid):
            raise DataError(f"{self.source} does not fit the run: one is CIFTI or GIFTI, and the other a NIfTI volume.")
        try:
            labels, inside = carry(self.labels, self.grid, grid)
        except DataError as error:
            fact = f"{self.source} does not fit the run. {error.fact}"
            raise error.reworded(fact, "Use an atlas on the run's own grid.") from error
        in_view = self._mean_by_region(inside)
        return Placement(positions_by_label(labels, len(self.names)), np.nan_to_num(in_view))

    def _mean_by_region(self, values: NDArray[Any]) -> Floats:
        """The mean in each region of a value that each labelled point has."""
        regions = self.labels[self.labels != 0] - 1
        return ratio(np.bincount(regions, values, len(self.names)), np.bincount(regions, minlength=len(self.names)))

    @property
    def centroids(self) -> Floats:
        """Vertices have none, and nor has a volume whose header gives no orientation."""
        grid = self.grid
        points = np.flatnonzero(self.labels)
        if isinstance(grid, Voxels) and grid.space_code:
            affine = grid.affine
            voxels = np.unravel_index(points, grid.shape, order="F")
        elif isinstance(grid, Grayordinates) and grid.axis.affine is not None:
            affine = grid.axis.affine
            voxels = tuple(np.where(grid.axis.volume_mask[points], grid.axis.voxel[points].T, np.nan))
        else:
            return np.full((len(self.names), 3), np.nan)
        centroids: Floats = apply_affine(affine, np.transpose([self._mean_by_region(axis) for axis in voxels]))
        return centroids.round(4) + 0.0

    def _sides(self) -> list[str | None]:
        found: list[set[str | None]] = [set() for _ in range(len(self.names) + 1)]
        if isinstance(self.grid, Grayordinates):
            for structure, points in self.grid.structures.items():
                for region in np.unique(self.labels[points]):
                    found[region].add(network_and_hemisphere(structure)[1])
        return [sides.pop() if len(sides) == 1 else None for sides in found[1:]]


# Kept only as long as their atlas is, since a cohort may have an atlas for each participant.
_placements = WeakKeyDictionary[Atlas, dict[Grid, Placement]]()


def place(atlas: Atlas, grid: Grid) -> Placement:
    """Carry the atlas to a run's grid. The BOLD is never resampled."""
    known = _placements.get(atlas, {})
    placement = known.get(grid) or atlas.carry_to(grid)
    latest = list((known | {grid: placement}).items())[-_GRIDS_KEPT:]
    _placements[atlas] = dict(latest)  # a new dict, since other threads may be reading the old one
    return placement


def make_atlas(source: str, grid: Grid, values: NDArray[Any], table: LabelTable | None) -> LabelAtlas:
    """An atlas from each point's label value. `source` names it in messages."""
    labelled = np.flatnonzero((values != 0) & ~np.isnan(values))
    present = np.unique(values[labelled])
    whole = _whole_numbers(source, present)
    found = [int(value) for value in np.unique(whole) if value]
    if len(found) > MAX_REGIONS:
        raise DataError(
            f"{source} has {len(found):,} different values, and the limit is {MAX_REGIONS:,} regions.",
            "Is it a continuous image, and not an atlas?",
        )
    rounded = _check_rounding(source, found, table) if values.dtype == np.float32 else []
    table = table or LabelTable(source, dict.fromkeys(found, ""))
    names, warnings = name_regions(table, found, source)
    warnings += rounded + _check_version(source, table, names)
    if len(found) == 1:
        warnings.append(ONE_REGION.found(f"{source} has only one region, and so no edge."))

    numbers = np.where(whole == 0, 0, np.searchsorted(list(names), whole) + 1)
    labels = np.zeros(grid.size, dtype=np.int16)
    labels[labelled] = numbers.astype(np.int16)[np.searchsorted(present, values[labelled])]
    if isinstance(grid, Voxels):
        warnings += _check_interpolation(source, labels, grid.shape)
    table = table.fitted(found)
    return LabelAtlas(
        source=source,
        names=names,
        warnings=warnings,
        networks=table.networks,
        hemispheres=table.hemispheres,
        grid=grid,
        labels=labels,
    )


def _whole_numbers(source: str, present: NDArray[Any]) -> Floats:
    """The label value that each of an image's distinct values stands for."""
    if not present.size:
        raise DataError(f"{source} has no region: all its values are 0.")
    whole: Floats = np.rint(present.astype(float))
    # Storage as scaled integers moves each label a little, but as one. Interpolation scatters it.
    tolerance = 0.2 if len(np.unique(whole)) == len(present) else 0.01
    if not np.isfinite(whole).all() or np.abs(present - whole).max() > tolerance or not whole.any():
        raise DataError(
            f"{source} is not a label image: its values, from {present[0]:g} to {present[-1]:g}, "
            "are not all whole numbers.",
            "Reduce a probabilistic image to one label for each voxel, and resample atlases by nearest neighbour.",
        )
    return whole


def _check_rounding(source: str, found: list[int], table: LabelTable | None) -> list[Finding]:
    """Single precision rounds large values. Only a table can show that no other region was rounded into these."""
    if found[-1] <= 2**24:
        return []
    fact = (
        f"{source} stores labels up to {found[-1]:,} in single precision, which rounds those above 16,777,216, "
        "so regions may have merged."
    )
    if table:
        if not table.fitting(found):
            raise DataError(fact, LABELS_ROUNDED.remedy)
        absent = list(table.fitted(found).names.keys() - set(found))
        if not np.isin(np.array(absent, dtype=np.float32), found).any():
            return []
    return [LABELS_ROUNDED.found(fact)]


def _check_version(source: str, table: LabelTable, names: dict[int, str]) -> list[Finding]:
    """Whether the image's name counts its networks or parcels differently from its table's name, or its regions'."""
    if table.source == source:  # the names are the file's own headings
        return []
    counts = {noun.lower(): number for number, noun in _COUNTED.findall(source)}
    for text in (table.source, names[min(names)]):
        for number, noun in _COUNTED.findall(text):
            expected = counts.get(noun.lower(), number)
            if number != expected:
                fact = f"{source} is named {expected}{noun}, but its regions' names are from {text}."
                return [ATLAS_NAME_DISAGREES.found(fact, f"Give it its own table with {option('atlas_labels')}.")]
    return []


def _check_interpolation(source: str, labels: Ints, shape: tuple[int, ...]) -> list[Finding]:
    """Whether the borders of regions hold the labels that lie between theirs, as interpolation leaves them.

    Where no region had those labels, they become thin shells. Otherwise they become stray voxels of other regions.
    """
    points = np.flatnonzero(labels)
    points = points[:: 1 + len(points) // _VOXELS_JUDGED]
    centre = labels[points]
    voxels = np.array(np.unravel_index(points, shape, order="F"))
    is_between = np.zeros(len(points), dtype=bool)
    n_alike = np.zeros(len(points), dtype=int)
    for step in np.eye(3, dtype=int)[:, :, None]:
        before = labels[np.ravel_multi_index(tuple(voxels - step), shape, mode="clip", order="F")]
        after = labels[np.ravel_multi_index(tuple(voxels + step), shape, mode="clip", order="F")]
        is_between |= (np.minimum(before, after) < centre) & (centre < np.maximum(before, after))
        n_alike += before == centre
        n_alike += after == centre

    sizes = np.bincount(centre)
    n_labels = np.count_nonzero(sizes)
    is_small = sizes < 0.25 * sizes[centre].mean()  # than the region of the usual voxel
    n_thin = np.count_nonzero(is_small & (ratio(np.bincount(centre, is_between), sizes) > 0.9))
    ending = "between a lower and a higher label, as interpolation leaves them."
    if 3 * n_thin > n_labels:
        return [LABELS_INTERPOLATED.found(f"Of the {n_labels} labels of {source}, {n_thin} are thin shells {ending}")]
    stray = np.mean(is_between & (n_alike == 0))
    if stray > _MOST_STRAY and np.mean(n_alike >= 4) > _LEAST_SOLID:
        fact = f"In {source}, {stray:.0%} of the voxels touch no other of their region, and lie {ending}"
        return [LABELS_SCATTERED.found(fact)]
    return []

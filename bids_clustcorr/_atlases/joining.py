"""One atlas joined from several: its regions' values and names, and which region gets a voxel that two claim."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from bids_clustcorr._arrays import Bools, Floats, positions_by_label
from bids_clustcorr._atlases.atlas import ONE_REGION, Atlas, Placement, place
from bids_clustcorr._atlases.catalogue import AtlasCredits
from bids_clustcorr._atlases.labels import unique_names
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.grids import Grid, Voxels
from bids_clustcorr._io.limits import MAX_REGIONS, check_limit
from bids_clustcorr._wording import joined

_VALUES_FOR_A_PART = 100_000  # where participants have their own; FreeSurfer's values end below 15,000


@dataclass(frozen=True, eq=False, kw_only=True)
class Joined(Atlas):
    parts: tuple[Atlas, ...]  # their regions follow one another in `names`

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(f"{[part.digest for part in self.parts]} {self.names}".encode()).hexdigest()

    @property
    def centroids(self) -> Floats:
        return np.vstack([part.centroids for part in self.parts])

    @property
    def volume_grids(self) -> list[Voxels]:
        return [grid for part in self.parts for grid in part.volume_grids]

    @property
    def is_in_template(self) -> bool:
        return any(part.is_in_template for part in self.parts)

    def to_state(self) -> dict[str, Any]:
        return super().to_state() | {"parts": [part.to_state() for part in self.parts]}

    def carry_to(self, grid: Grid) -> Placement:
        """Each part is placed by itself. A voxel goes to the region that has the fewest voxels on this grid."""
        placements = [place(part, grid) for part in self.parts]
        regions = [points for placement in placements for points in placement.regions]
        digests = [part.digest for part in self.parts for _ in part.names]  # so that the order decides no tie either
        largest_first = sorted(range(len(regions)), key=lambda row: (-len(regions[row]), digests[row]))

        labels = np.zeros(grid.size, dtype=np.int16)
        for row in largest_first:
            labels[regions[row]] = row + 1
        n_claims = np.bincount(np.concatenate(regions))
        in_view = np.concatenate([placement.in_view for placement in placements])
        return Placement(positions_by_label(labels, len(regions)), in_view, int((n_claims > 1).sum()))

    def check_centres(self, grid: Grid, brain: Bools | None) -> list[Finding]:
        findings = []
        names = iter(self.names.values())
        for part in self.parts:
            renamed = dict(zip(part.names.values(), islice(names, len(part.names)), strict=True))
            for finding in part.check_centres(grid, brain):
                regions = [renamed[name] for name in finding.values.get("regions", ())]
                findings.append(replace(finding, values=finding.values | {"regions": regions}))
        return findings


def join_atlases(label: str, parts: Mapping[str, Atlas]) -> Joined:
    """`parts` are by their own labels, in order."""
    source = "+".join(part.source for part in parts.values())
    check_limit(source, sum(len(part.names) for part in parts.values()), MAX_REGIONS, "regions")
    names: dict[int, str] = {}
    networks = {}
    hemispheres = {}
    has_own_part = False
    for part_label, part in parts.items():
        has_own_part |= bool(part.credits.is_individual)
        values = _values_after(max(names), list(part.names), has_own_part) if names else list(part.names)
        taken = set(names.values())
        for value, (old_value, name) in zip(values, part.names.items(), strict=True):
            is_renumbered = bool(taken) and name.isdecimal()
            names[value] = f"{part_label}_{name}" if is_renumbered or name in taken else name
            facts = part.region_facts[old_value]
            networks[value] = facts["network"] or part_label
            if facts["hemisphere"]:
                hemispheres[value] = facts["hemisphere"]
    return Joined(
        source=source,
        names=unique_names(names),
        warnings=[warning for part in parts.values() for warning in part.warnings if warning.cause != ONE_REGION.name],
        networks=networks,
        hemispheres=hemispheres,
        credits=_joined_credits(label, {part_label: part.credits for part_label, part in parts.items()}),
        parts=tuple(parts.values()),
    )


def _values_after(highest: int, values: list[int], has_own_part: bool) -> list[int]:
    """A later part's label values. One participant may lack a region, and their other regions must not move for it."""
    if not has_own_part:
        first = max(highest, 0) + 1
        return list(range(first, first + len(values)))
    offset = _VALUES_FOR_A_PART * (max(highest, 0) // _VALUES_FOR_A_PART + 1)
    return [offset + value - min(values[0], 0) for value in values]


def _joined_credits(label: str, parts: Mapping[str, AtlasCredits]) -> AtlasCredits:
    def of_each(field: str) -> str | None:
        """The parts' values, each after its label."""
        values = {part: getattr(credits, field) for part, credits in parts.items()}
        return "; ".join(f"{part}: {value}" for part, value in values.items() if value) or None

    def distinct(field: str) -> list[str]:
        return list(dict.fromkeys(filter(None, [getattr(credits, field) for credits in parts.values()])))

    titles = [f"{part} ({credits.name})" if credits.name else part for part, credits in parts.items()]
    joining = (
        f"The atlas {label} was joined from {joined(titles)}, and a voxel that two of them claimed went to the "
        "smaller region."
    )
    spaces = distinct("space")
    return AtlasCredits(
        space=spaces[0] if len(spaces) == 1 else None,
        name=" + ".join(titles),
        version=of_each("version"),
        citation="\n".join(distinct("citation")) or None,
        licence=of_each("licence"),
        space_note=" ".join(distinct("space_note")) or None,
        construction=" ".join([joining, *distinct("construction")]),
        is_individual=any(distinct("is_individual")) or None,
        dataset=next(iter(distinct("dataset")), None),
    )

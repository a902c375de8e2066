"""The memory that a run will take."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_clustcorr._connectome.placing import MaskedAtlas, points_of
from bids_clustcorr._denoising.design import Design, chain_bytes
from bids_clustcorr._denoising.excursions import fitting_bytes
from bids_clustcorr._estimator.ward import tree_bytes
from bids_clustcorr._io.signals import BATCH_VOLUMES, Source
from bids_clustcorr._scheduling.resources import Resources


@dataclass(frozen=True)
class Footprint:
    """Bytes, beyond those of an idle process."""

    shared: int = 0
    workspaces: tuple[int, ...] = (0,)  # of the largest regions, largest first

    def size(self, threads: int) -> int:
        return self.shared + sum(self.workspaces[:threads])


def image_bytes(source: Source) -> int:
    """The buffers, masks and label maps that are each as large as one volume, and what the open source holds."""
    return source.grid.size * (3 * source.dtype.itemsize + 20) + source.held_bytes


def footprint(
    source: Source, design: Design, atlases: Sequence[MaskedAtlas], extra: tuple[int, int], resources: Resources
) -> Footprint:
    """Refuse a run that does not fit even with one thread. `extra` is the further bytes: once, and for each thread."""
    extra_once, extra_per_thread = extra
    n_volumes = int(design.used.sum())
    n_regions = max(len(atlas.regions) for atlas in atlases)
    signals = len(points_of(atlases)) * ((n_volumes + 2 * BATCH_VOLUMES) * source.dtype.itemsize + 100)
    results = 8 * n_regions * (6 * n_volumes + 6 * n_regions)
    shared = image_bytes(source) + chain_bytes(design) + fitting_bytes(n_volumes) + signals + results + extra_once

    workspaces = []
    for atlas in atlases:
        for region in atlas.regions:
            copy = len(region.points) * n_volumes * np.dtype(region.precision).itemsize
            workspaces.append(max(8 * copy + tree_bytes(len(region.points)), extra_per_thread))
    workspaces.sort(reverse=True)
    resources.require(shared + workspaces[0], source.name)
    return Footprint(shared, tuple(workspaces[: resources.threads]))

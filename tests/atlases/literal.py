"""Spheres and joined atlases, placed voxel by voxel as the manual says. This shares no code with the package."""

import math

import numpy as np


def millimetres(shape, affine):
    """Each voxel's indices, and the place of its centre."""
    for voxel in np.ndindex(shape):
        yield voxel, (affine @ [*voxel, 1])[:3]


def spheres(seeds, shape, affine):
    """The voxels of each of the seeds (x, y, z, radius)."""
    regions = [set() for _ in seeds]
    for voxel, place in millimetres(shape, affine):
        within = [(math.dist(place, seed[:3]), row) for row, seed in enumerate(seeds)]
        within = [(distance, row) for distance, row in within if distance <= seeds[row][3]]
        if within:
            regions[min(within)[1]].add(voxel)
    return regions


def parcels(image, shape, affine):
    """The voxels of each of a label image's regions, by nearest neighbour."""
    values = np.asarray(image.dataobj)
    regions = {value: set() for value in np.unique(values[values != 0])}
    to_atlas = np.linalg.inv(image.affine)
    for voxel, place in millimetres(shape, affine):
        index = tuple(math.floor(each + 0.5001) for each in (to_atlas @ [*place, 1])[:3])
        if all(0 <= each < length for each, length in zip(index, values.shape, strict=True)) and values[index]:
            regions[values[index]].add(voxel)
    return list(regions.values())


def labels(regions, shape):
    """The regions numbered from 1. A voxel goes to the smallest that claims it."""
    numbered = np.zeros(shape, dtype=int)
    for voxel in set().union(*regions):
        numbered[voxel] = min((len(region), number) for number, region in enumerate(regions, 1) if voxel in region)[1]
    return numbered

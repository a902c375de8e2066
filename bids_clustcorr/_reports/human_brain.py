"""A human brain to draw on: the outlines and the fsaverage5 surface that come with nilearn.

They are read as data files, since importing nilearn's plotting takes as long as all the rest of a small study.
"""

import json
from collections.abc import Mapping
from functools import cache
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from bids_clustcorr._arrays import Floats, Ints
from bids_clustcorr._reports.svg import Scale

# By the axes that a view shows: nilearn's name for it, and the scales and offsets that take its drawing to mm in MNI.
_OUTLINES = {
    (0, 2): ("back", (0.39, 0.39), (-73, -73)),
    (1, 2): ("side", (0.38, 0.38), (-108, -70)),
    (0, 1): ("top", (0.36, 0.37), (-71, -107)),
}
_VIEW_SIZE = (440, 320)  # of a hemisphere, in pixels
_PIXELS_IN_MM = 2
_SHADE = 0.88  # in the sulci: enough to find one's way by, too little to change a colour's reading


@cache
def outline(axes: tuple[int, int]) -> Floats:
    """The points (2, n_points) of a glass brain's lines, in mm. NaN parts one line from the next."""
    view, scales, offsets = _OUTLINES[axes]
    drawing = _nilearn_file(f"plotting/glass_brain_files/brain_schematics_{view}.json")
    points: list[list[float]] = []
    for path in json.loads(drawing.read_bytes())["paths"]:
        for piece in path["items"]:
            start, *rest = piece["pts"]
            if [start] != points[-1:]:
                points += [[np.nan, np.nan], start]
            if piece["type"] == "bezier":  # a cubic, for which its middle is enough at this size
                points.append(list(np.average(piece["pts"], axis=0, weights=[1, 3, 3, 1])))
            points.append(rest[-1])
    return np.transpose(np.multiply(points, scales) + offsets)


def surfaces(meshes: Mapping[str, Ints], values: Mapping[int, float], scale: Scale) -> NDArray[np.uint8]:
    """The pixels of each hemisphere, from its left and from its right. `values` are by the meshes' labels."""
    views = []
    for side, labels in meshes.items():
        colours = scale.pixels([values.get(label, np.nan) for label in labels.tolist()]).astype(float)
        colours[_fsaverage5("sulc", side) > 0] *= _SHADE
        with_white = np.vstack([colours, [255, 255, 255]]).astype(np.uint8)
        views += [with_white[_vertices_seen(side, direction)] for direction in (-1, 1)]
    return np.hstack(views)


@cache
def _vertices_seen(side: str, direction: int) -> Ints:
    """The vertex at each pixel, or -1, for someone who stands at that end of the x axis."""
    places, triangles = _fsaverage5("infl", side)
    places = places - (places.min(axis=0) + places.max(axis=0)) / 2
    pixels = places[:, 1:] * [direction, -1] * _PIXELS_IN_MM + np.divide(_VIEW_SIZE, 2)
    nearest_last = triangles[np.argsort(direction * places[triangles, 0].sum(axis=1))]
    image = Image.new("I", _VIEW_SIZE, -1)
    pen = ImageDraw.Draw(image)
    for vertex, corners in zip(nearest_last[:, 0].tolist(), pixels[nearest_last].reshape(-1, 6).tolist(), strict=True):
        pen.polygon(corners, fill=vertex)
    return np.asarray(image)


def vertex_places(side: str) -> Floats:
    """Where each vertex (n_vertices, 3) lies on the pial surface."""
    return np.asarray(_fsaverage5("pial", side)[0])


def _fsaverage5(kind: str, side: str) -> Any:
    path = _nilearn_file(f"datasets/data/fsaverage5/{kind}_{side}.gii.gz")
    return nb.GiftiImage.from_filename(path).agg_data()


def _nilearn_file(name: str) -> Path:
    return Path(str(distribution("nilearn").locate_file(f"nilearn/{name}")))

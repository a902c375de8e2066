"""Pictures on a human brain, by nilearn. It takes seconds to import, so only such a sample imports this module."""

import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from nilearn import datasets, plotting
from numpy.typing import NDArray
from PIL import Image

from bids_clustcorr._arrays import Floats, Ints, ratio
from bids_clustcorr._reports.svg import BLUE, GREY, INK, Scale

Pixels = NDArray[np.uint8]
_DPI = 160
_VIEWS = {"left": ("lateral", "medial"), "right": ("medial", "lateral")}
_SHADE = 0.88  # in the sulci: enough to find one's way by, too little to change a colour's reading


def markers(centroids: Floats, values: Floats, scale: Scale) -> Pixels:
    """A disc at each centroid, seen from the side, from behind and from above."""
    shown = np.flatnonzero(~np.isnan(centroids).any(axis=1))
    with _figure(9.5, 3.3) as figure:
        display = plotting.plot_glass_brain(None, display_mode="ortho", figure=figure, colorbar=False)
        display.add_markers(
            centroids[shown], scale.colours(values[shown]), _area(len(shown)), edgecolors=INK, linewidths=0.4
        )
        return _pixels(figure)


def connections(centroids: Floats, pairs: Ints) -> Pixels:
    """A line for each of `pairs` (n_edges, 2)."""
    adjacency = np.zeros((len(centroids), len(centroids)))
    adjacency[pairs[:, 0], pairs[:, 1]] = adjacency[pairs[:, 1], pairs[:, 0]] = 1
    shown = np.flatnonzero(~np.isnan(centroids).any(axis=1))
    with _figure(9.5, 3.3) as figure:
        plotting.plot_connectome(
            adjacency[np.ix_(shown, shown)],
            centroids[shown],
            node_color=GREY,
            node_size=_area(len(shown)) / 5,
            edge_kwargs={"color": BLUE, "linewidth": 1.2, "alpha": 0.75},
            display_mode="ortho",
            figure=figure,
            colorbar=False,
        )
        return _pixels(figure)


def surfaces(meshes: Mapping[str, Ints], labels: Ints, values: Floats, scale: Scale) -> Pixels:
    """Each hemisphere from outside and from the midline. `values` belong to the ascending `labels`."""
    views = [(side, view) for side in meshes for view in _VIEWS[side]]
    # A second, darker copy of the palette is for the sulci.
    colours = ListedColormap(np.vstack([scale.palette, _SHADE * scale.palette]) / 255)
    with _figure(2.6 * len(views), 2.2) as figure:
        for place, (side, view) in enumerate(views):
            places = np.searchsorted(labels, meshes[side]).clip(max=len(labels) - 1)
            levels = np.where(labels[places] == meshes[side], scale.levels(values)[places], scale.levels(np.nan))
            in_sulcus = _sulci().parts[side] > 0
            axes: Any = figure.add_axes((place / len(views), 0, 1 / len(views), 1), projection="3d")
            plotting.plot_surf(
                _fsaverage5()["inflated"].parts[side],
                levels + len(scale.palette) * in_sulcus,
                hemi=side,
                view=view,
                cmap=colours,
                vmin=-0.5,
                vmax=colours.N - 0.5,
                avg_method="median",
                alpha=1,
                colorbar=False,
                axes=axes,
                figure=figure,
            )
            axes.set_box_aspect(None, zoom=1.45)
            axes.patch.set_alpha(0)
            axes.collections[0].set(antialiased=False, clip_on=False)
        return _pixels(figure)


def surface_centroids(meshes: Mapping[str, Ints], labels: Ints) -> Floats:
    """The mean place (n_labels, 3) of each region's vertices on the pial surface; NaN for one that has none."""
    values = np.concatenate(list(meshes.values()))
    places = np.vstack([_fsaverage5()["pial"].parts[side].coordinates for side in meshes])
    return np.array([ratio(places[values == label].sum(axis=0), (values == label).sum()) for label in labels])


@cache
def _fsaverage5() -> Any:
    return datasets.load_fsaverage("fsaverage5")  # the one mesh that nilearn ships, and does not download


@cache
def _sulci() -> Any:
    return datasets.load_fsaverage_data("fsaverage5", data_type="sulcal").data


def _area(n_markers: int) -> float:
    return float(np.clip(12_000 / n_markers, 16, 90))


@contextmanager
def _figure(width: float, height: float) -> Iterator[Figure]:
    """A figure with matplotlib's own settings in place of the user's, and no window."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        warnings.simplefilter("ignore", UserWarning)
        yield Figure(figsize=(width, height))


def _pixels(figure: Figure) -> Pixels:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DPI, pil_kwargs={"compress_level": 0})
    return np.asarray(Image.open(buffer).convert("RGB"))

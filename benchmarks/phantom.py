"""The three estimators where no edge is real, in a phantom, and in spheres that grow, in a resting run.

python -m benchmarks.phantom DATA_DIR

DATA_DIR holds the datasets phantom/ and lemon/, and atlases/atlas-phantomtiles_dseg.nii.gz.
"""

import argparse
import tempfile
from pathlib import Path

import nibabel as nb
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from benchmarks.hcp import analyse
from bids_clustcorr import read_results

_ESTIMATORS = ("clustered", "regional", "voxelwise")
_RADII = (5, 8, 12)  # mm
_N_SPHERES = 48


def print_row(name: str, values: list[float], form: str) -> None:
    print(f"| {name} | {' | '.join(format(value, form) for value in values)} |")


def edges_in(out: Path, atlas: str | None = None) -> np.ndarray:
    """The only session's edges (n_estimators, n_edges)."""
    results = read_results(out)
    return np.array([results.edges(name, atlas=atlas).filter(like=" ~ ").iloc[0] for name in _ESTIMATORS])


def phantom(data: Path, work: Path) -> None:
    (bold,) = data.glob("phantom/sub-*/func/*_bold.nii.gz")
    time = np.linspace(-1, 1, nb.load(bold).shape[-1])
    trends = work / "trends" / bold.name.replace("preproc_bold.nii.gz", "trends_timeseries.tsv")
    trends.parent.mkdir()
    pd.DataFrame({"linear": time, "quadratic": time**2}).to_csv(trends, sep="\t", index=False)

    options = ("--atlas", data / "atlases/atlas-phantomtiles_dseg.nii.gz", "--denoise", "none", "--retest-by", "half")
    for name, extra in {"as scanned": (), "without a quadratic trend": ("--extra-confounds", trends.parent)}.items():
        analyse(data / "phantom", work / name, *options, *extra)
        summary = read_results(work / name).group_table().set_index("estimator")
        print_row(f"Mean squared edge, {name}", list(np.mean(edges_in(work / name) ** 2, axis=1)), ".4f")
        print_row(f"Split-half CCC, {name}", list(summary.ccc_mean[list(_ESTIMATORS)]), ".2f")


def centres_in(mask: Path) -> np.ndarray:
    """Voxels so far apart that no two spheres overlap. Those with the most brain around them are taken first."""
    image = nb.load(mask)
    points = nb.affines.apply_affine(image.affine, np.argwhere(image.get_fdata()))
    n_neighbours = KDTree(points).query_ball_point(points, min(_RADII), return_length=True)
    centres: list[np.ndarray] = []
    for point in points[np.argsort(-n_neighbours, kind="stable")]:
        if all(np.linalg.norm(point - centre) > 2 * max(_RADII) for centre in centres):
            centres.append(point)
        if len(centres) == _N_SPHERES:
            break
    return np.array(centres)


def spheres(data: Path, work: Path) -> None:
    (mask,) = data.glob("lemon/sub-*/*/func/*_mask.nii.gz")
    centres = pd.DataFrame(centres_in(mask), columns=["x", "y", "z"])
    atlases = []
    for radius in _RADII:
        centres.assign(radius=radius).to_csv(work / f"r{radius}.tsv", sep="\t", index=False)
        atlases.append(f"r{radius}={work / f'r{radius}.tsv'}")
    out = work / "spheres"
    analyse(data / "lemon", out, "--atlas", *atlases, "--denoise", "none", "--min-coverage", 0, "--retest-by", "half")
    for radius in _RADII:
        n_voxels = read_results(out).homogeneity(atlas=f"r{radius}").n_voxels
        name = f"Mean edge of {n_voxels.count()} spheres of {radius} mm, with {n_voxels.mean():.0f} voxels each"
        print_row(name, list(edges_in(out, f"r{radius}").mean(axis=1)), ".3f")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.phantom", description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    print("| | `clustered` | `regional` | `voxelwise` |\n| --- | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as folder:
        phantom(data, Path(folder))
        spheres(data, Path(folder))

"""A simulated test-retest dataset in fMRIPrep's layout, with a known truth."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from isal import igzip
from nibabel.nifti1 import Nifti1Image
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from bids_clustcorr._arrays import Bools, Floats, Ints
from bids_clustcorr._outputs.files import (
    array_lines,
    json_text,
    matrix_lines,
    table_lines,
    write_file,
    write_if_changed,
)
from bids_clustcorr._settings import MOTION

N_PARTICIPANTS = 12
_SESSIONS = ("ses-1", "ses-2")
_SITES = {"north": 1.0, "south": 1.8}  # how much its participants move
_MISSED_VISIT = ("sub-07", "ses-2")
N_VOLUMES = 240
TR = 2.0
_SPACE = "simulated"
_N_DUMMIES = 2
SHAPE = (26, 32, 24)
VOXEL_MM = 6.0
_RADII_MM = (66, 86, 60)
_NETWORKS = ("Visual", "Motor", "Attention", "Default")
_REGIONS_PER_NETWORK = 3  # in each hemisphere
_PATCHES_PER_REGION = 5


@dataclass(frozen=True)
class Dataset:
    preprocessed: Path
    atlas: Path
    truths: dict[str, Floats]  # by participant; the diagonal means nothing
    straddling: str  # the name of the region that lies in two networks


@dataclass(frozen=True)
class Brain:
    """Two hemispheres of mirrored regions. Each region's own signal is shared by all its voxels, and each
    patch within it adds another, so that regions are inhomogeneous."""

    mask: Bools
    labels: Ints  # SHAPE
    patches: Ints  # one for each voxel of `labels > 0`, numbered through the whole brain
    names: list[str]
    networks: Ints  # each region's

    @cached_property
    def affine(self) -> Floats:
        affine = np.diag([VOXEL_MM] * 3 + [1.0])
        affine[:3, 3] = -VOXEL_MM * (np.array(SHAPE) - 1) / 2
        return affine


def simulate_dataset(folder: Path, seed: int = 0) -> Dataset:
    rng = np.random.default_rng(seed)
    brain = make_brain(rng)
    root = folder / "simulated-fmriprep"
    description = {
        "Name": "SIMULATED test-retest data",
        "BIDSVersion": "1.11.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "bids-clustcorr-demo"}],
    }
    write_if_changed(root / "dataset_description.json", json_text(description))
    atlas = _write_atlas(folder / "simulated-atlas", brain)

    homogeneity = rng.uniform(0.4, 0.75, len(brain.names))
    straddling = int(homogeneity.argmin())
    parts, shares = _divided(brain, straddling)
    homogeneity = np.append(homogeneity, homogeneity[straddling])
    truths: dict[str, Floats] = {}
    phenotypes = []
    for number in range(N_PARTICIPANTS):
        participant = f"sub-{number + 1:02d}"
        site = list(_SITES)[number % 2]
        phenotypes.append({"participant_id": participant, "site": site})
        truth = true_connectome(parts, homogeneity, rng)
        truths[participant] = shares @ truth @ shares.T
        shown = np.where(np.eye(len(shares)), 1, truths[participant])
        write_file(folder / "truth" / f"{participant}_desc-truth_relmat.tsv", matrix_lines(brain.names, shown))
        for session in _SESSIONS:
            if (participant, session) != _MISSED_VISIT:
                stem = root / participant / session / "func" / f"{participant}_{session}_task-rest"
                _write_run(stem, parts, truth, _SITES[site], rng)
    write_file(root / "participants.tsv", table_lines(list(phenotypes[0]), phenotypes))
    return Dataset(root, atlas, truths, brain.names[straddling])


def _write_atlas(folder: Path, brain: Brain) -> Path:
    """Write the label image and its table, and return the image's path."""
    image = folder / f"tpl-{_SPACE}_atlas-demo_dseg.nii.gz"
    _write_image(image, brain.labels, brain)
    regions = []
    for index, name in enumerate(brain.names, start=1):
        hemisphere, network, _ = name.split("_")
        regions.append({"index": index, "name": name, "network": network, "hemisphere": hemisphere})
    write_file(folder / "atlas-demo_dseg.tsv", table_lines(list(regions[0]), regions))
    return image


def _divided(brain: Brain, region: int) -> tuple[Brain, Floats]:
    """The brain as it works, in which two patches of one of the atlas's regions belong to another network.

    They are its last part. Also each region's share (n_regions, n_parts) of voxels in each part.
    """
    n_regions = len(brain.names)
    labels = brain.labels.copy()
    is_moved = np.isin(brain.patches, region * _PATCHES_PER_REGION + np.arange(2))
    labels[labels > 0] = np.where(is_moved, n_regions + 1, labels[labels > 0])
    networks = np.append(brain.networks, (brain.networks[region] + 1) % len(_NETWORKS))
    shares = np.eye(n_regions, n_regions + 1)
    moved = is_moved.sum() / (brain.labels == region + 1).sum()
    shares[region, region] = 1 - moved
    shares[region, -1] = moved
    return replace(brain, labels=labels, names=[*brain.names, "moved"], networks=networks), shares


def _write_run(stem: Path, brain: Brain, truth: Floats, restlessness: float, rng: np.random.Generator) -> None:
    confounds = _confounds(restlessness, rng)
    cortex = brain.labels > 0
    signals = np.zeros((*SHAPE, N_VOLUMES))
    signals[cortex] = latent_signals(brain, truth, N_VOLUMES, rng)
    # The noise differs between scans, as it does between days.
    signals[brain.mask] += np.sqrt(rng.uniform(0.6, 1.4)) * rng.standard_normal((brain.mask.sum(), N_VOLUMES))
    nuisance_names = (*MOTION, "white_matter", "csf", "cosine00")
    nuisance = np.array([confounds[name] / confounds[name].std() for name in nuisance_names])
    signals[brain.mask] += rng.normal(0.2, 0.15, (brain.mask.sum(), len(nuisance))) @ nuisance
    bold = np.where(cortex, 9000, 7000 * brain.mask)[..., None] + 60 * signals
    bold[..., :_N_DUMMIES] *= 1.3

    in_space = f"{stem}_space-{_SPACE}"
    _write_image(Path(f"{in_space}_desc-preproc_bold.nii.gz"), np.rint(bold).astype(np.int16), brain)
    _write_image(Path(f"{in_space}_desc-brain_mask.nii.gz"), brain.mask.astype(np.uint8), brain)
    write_file(Path(f"{in_space}_desc-preproc_bold.json"), json_text({"RepetitionTime": TR}))
    table = array_lines(list(confounds), np.column_stack(list(confounds.values())))
    write_file(Path(f"{stem}_desc-confounds_timeseries.tsv"), table)


def _confounds(restlessness: float, rng: np.random.Generator) -> dict[str, Floats]:
    """A wandering head with a few jerks, tissue signals, slow cosines, and flags for the first volumes."""
    steps = rng.standard_normal((6, N_VOLUMES)) * rng.uniform(0.015, 0.03) * restlessness
    steps[:, rng.choice(N_VOLUMES, 3)] *= 7
    motion = steps.cumsum(axis=1) / np.repeat([1, 50], 3)[:, None]
    time = (np.arange(N_VOLUMES) + 0.5) / N_VOLUMES
    confounds = dict(zip(MOTION, motion, strict=True))
    for tissue in ("white_matter", "csf"):
        confounds[tissue] = rng.standard_normal(N_VOLUMES)
    for order in range(4):
        confounds[f"cosine{order:02d}"] = np.cos(np.pi * (order + 1) * time)
    for volume in range(_N_DUMMIES):
        confounds[f"non_steady_state_outlier{volume:02d}"] = np.eye(N_VOLUMES)[volume]
    return confounds


def _write_image(path: Path, values: NDArray[Any], brain: Brain) -> None:
    image = Nifti1Image(values, brain.affine)
    image.header["pixdim"][4] = TR
    image.header["descrip"] = b"SIMULATED"
    image.header.set_xyzt_units("mm", "sec")
    write_file(path, igzip.compress(image.to_bytes(), mtime=0))


def make_brain(rng: np.random.Generator) -> Brain:
    x, y, z = VOXEL_MM * (np.indices(SHAPE).T - (np.array(SHAPE) - 1) / 2).T
    tapered = x * (1 + y / 700)  # narrower at the front
    depth = np.sqrt(sum((axis / radius) ** 2 for axis, radius in zip((tapered, y, z), _RADII_MM, strict=True)))
    mask = (depth < 1) & (z > -40)
    cortex = mask & (depth > 0.62)
    points = np.column_stack([np.abs(x[cortex]), y[cortex], z[cortex]])
    n_pairs = len(_NETWORKS) * _REGIONS_PER_NETWORK
    pairs = _compact_parts(points, n_pairs, rng)
    labels = np.zeros(SHAPE, dtype=np.int16)
    regions = 1 + pairs + n_pairs * (x[cortex] > 0)
    labels[cortex] = regions
    patches = np.empty(len(points), dtype=int)
    for region in range(2 * n_pairs):
        inside = regions == region + 1
        patches[inside] = region * _PATCHES_PER_REGION + _compact_parts(points[inside], _PATCHES_PER_REGION, rng)
    places = product("LR", _NETWORKS, range(1, _REGIONS_PER_NETWORK + 1))
    names = [f"{side}_{network}_{number}" for side, network, number in places]
    networks = np.tile(np.arange(n_pairs) // _REGIONS_PER_NETWORK, 2)
    return Brain(mask, labels, patches, names, networks)


def true_connectome(brain: Brain, homogeneity: Floats, rng: np.random.Generator) -> Floats:
    """One participant's correlation between latent voxel signals of every two regions.

    It has the networks that everyone has, and factors of the participant's own. The diagonal holds
    `homogeneity`: the correlation between voxels of different patches of one region.
    """
    n_regions = len(brain.names)
    shared = np.eye(len(_NETWORKS))[brain.networks]
    factors = np.hstack([shared, np.full((n_regions, 1), 0.55), 0.33 * rng.standard_normal((n_regions, 4))])
    covariance = factors @ factors.T + 0.25 * np.eye(n_regions)
    scale = np.sqrt(homogeneity / covariance.diagonal())
    return covariance * np.outer(scale, scale)


def latent_signals(brain: Brain, truth: Floats, n_volumes: int, rng: np.random.Generator) -> Floats:
    """Unit-variance signals (n_labelled_voxels, n_volumes) whose correlations between regions are `truth`."""
    regions = brain.labels[brain.labels > 0] - 1
    of_regions = square_root(truth) @ rng.standard_normal((len(truth), n_volumes))
    of_patches = rng.standard_normal((brain.patches.max() + 1, n_volumes))
    return of_regions[regions] + np.sqrt(1 - truth.diagonal())[regions, None] * of_patches[brain.patches]


def square_root(covariance: Floats) -> Floats:
    """The symmetric square root. Unlike Cholesky's, it exists for a matrix that is singular to rounding."""
    values, vectors = np.linalg.eigh(covariance)
    if values[0] < -1e-8 * values[-1]:
        raise ValueError(f"The covariance is not positive semidefinite: it has the eigenvalue {values[0]:.3g}.")
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def _compact_parts(points: Floats, n_parts: int, rng: np.random.Generator) -> Ints:
    """A few rounds of k-means, numbered from back to front."""
    distinct = np.unique(points, axis=0)
    centres = rng.choice(distinct, n_parts, replace=False)
    for _ in range(15):
        parts = cdist(points, centres).argmin(axis=1)
        centres = np.array([points[parts == part].mean(axis=0) for part in range(n_parts)])
    return np.argsort(np.argsort(centres[:, 1]))[parts]

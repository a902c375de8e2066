"""`ClusteredConnectivity`: the command's reader, denoising and estimators, as a scikit-learn transformer."""

import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields, replace
from itertools import combinations
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import threadpool_limits

from bids_clustcorr._arrays import Floats, edges_of
from bids_clustcorr._atlases.atlas import Atlas
from bids_clustcorr._connectome import PreparedRun, make_connectome, mask_atlas, prepare_run, read_run
from bids_clustcorr._consequences import check_accepted
from bids_clustcorr._entities import check_names
from bids_clustcorr._errors import AppError, DataError, UsageError
from bids_clustcorr._findings import warn_caller
from bids_clustcorr._io.confounds import check_length
from bids_clustcorr._io.images import check_time_series
from bids_clustcorr._pickles import public, upgraded_transformer_state
from bids_clustcorr._scheduling.resources import Resources
from bids_clustcorr._scheduling.workers import ThreadShare
from bids_clustcorr._settings import ESTIMATORS, CutHeight, Settings, is_positive, require
from bids_clustcorr._transformer.atlases import as_atlas, atlas_from_state, named_space
from bids_clustcorr._transformer.inputs import (
    RunInput,
    as_confounds,
    as_image,
    inputs_of,
    is_path,
    listed,
    path_of,
    volumes_outside,
)
from bids_clustcorr._wording import listing, python_wording

_TIMED = ("high_pass", "low_pass", "wavelet_scale", "motion_filter", "max_time")
# Parameters that may be None, with their types. The numbers are checked by `Settings`.
_OPTIONAL_TYPES: dict[str, tuple[Any, str]] = {
    "denoise": (str, "the name of a strategy"),
    "space": (str, "the name of a space"),
    "n_jobs": (Integral, "a whole number"),
    "atlas_labels": (str | os.PathLike, "the path of a table"),
}


def _may_name_columns(transformer: "ClusteredConnectivity") -> bool:
    """A global `transform_output` applies to whatever names its columns, and a stack of matrices fits no table."""
    return bool(transformer.vectorize) or get_config()["transform_output"] == "default"


@public
class ClusteredConnectivity(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Turn fMRI images into connectomes, as a scikit-learn transformer.

    It reads, denoises and estimates as the command does, but looks for no sidecar, mask or confounds, and writes
    nothing. A nibabel image is used as it now is in memory: the values of its ``get_fdata()``, and its ``affine``.

    Parameters
    ----------
    atlas : str, path or nibabel image
        A label image, or a name: "Schaefer200", "Schaefer400x17", "AAL", "HarvardOxford" and the like, or one in
        `datasets`. A volume is resampled to each image's grid. Of a pair of ``.label.gii`` or ``.annot`` files, give
        one hemisphere's path. A table with the columns x, y and z gives spheres, as "Seitzman300" and "Power264" do,
        and "A+B" joins several atlases into one.
    atlas_labels : path, optional
        The table of region names. By default, the one beside an atlas that is given by its path.
    datasets : path or list of paths, optional
        BIDS atlas datasets in which to look for `atlas`. Each image gets the file for its format, space and resolution.
    space : str, optional
        The images' space. By default, the one in their file names; else a named atlas is taken in
        "MNI152NLin2009cAsym". An atlas whose name gives another space is refused, unless this is set.
    mask_img : path or nibabel image, optional
        Voxels outside it are left out, as are those that are constant or not finite.
    kind : {"clustered", "regional", "voxelwise"}, default "clustered"
        The estimator.
    cut_height : str or float, default "max"
        Where each region's tree of voxels is cut into clusters: "max", a multiple such as "1.5max", or a height. See
        `estimate`.
    min_coverage : float, default 0.5
        A region with a smaller share of usable voxels is NaN.
    denoise : str, optional
        The strategy that picks regressors from each image's confounds: "none", "motion", "simple", "simple+gsr",
        "scrubbing", "scrubbing+gsr", "compcor", "acompcor", "24p", "27p" or "36p". By default, every column that is
        passed is regressed out.
    t_r : float, optional
        The repetition time in seconds. Filters and `max_time` need it, since headers are too often wrong.
    high_pass, low_pass : float, optional
        Butterworth cut-offs in Hz.
    wavelet_scale : int, optional
        The wavelet scale to keep, in place of a Butterworth filter.
    fd_threshold, dvars_threshold : float, optional
        Censor the volumes whose framewise displacement (in mm) or standardised DVARS is above these.
    dummy_scans : "auto" or int, default "auto"
        The first volumes to drop. "auto" takes those that the confounds flag as not in steady state.
    head_radius : float, optional
        Compute framewise displacement afresh for a head of this radius in mm, such as an infant's or a rodent's.
    motion_filter : pair of floats, optional
        A band, in breaths a minute, to remove from the motion parameters before anything is derived from them.
    max_time : float, optional
        Use only the first so many seconds of each image's kept volumes.
    accept : str or list of str, optional
        The causes of findings to overrule, such as "volumes_rule". The data are then used as they are, where they
        would otherwise be repaired, or their values withheld. A message gives its cause in brackets.
    vectorize : bool, default False
        Return each matrix's upper triangle without the diagonal, row by row, as most steps of a pipeline need.
        ``set_output(transform="pandas")`` needs it too.
    n_jobs : int, default 1
        The threads that cluster regions; -1 for all the cores that the process is allowed.

    Attributes
    ----------
    regions_ : ndarray of shape (n_regions,)
        The label values, in the order of the matrices.
    region_names_ : list of str
        Their names.

    See Also
    --------
    estimate : The same estimators, for an array of signals.
    read_results : The connectomes that the command has written.
    """

    def __init__(
        self,
        atlas: Any,
        *,
        atlas_labels: str | Path | None = None,
        datasets: str | Path | Sequence[str | Path] | None = None,
        space: str | None = None,
        mask_img: Any = None,
        kind: str = "clustered",
        cut_height: CutHeight = "max",
        min_coverage: float = 0.5,
        denoise: str | None = None,
        t_r: float | None = None,
        high_pass: float | None = None,
        low_pass: float | None = None,
        wavelet_scale: int | None = None,
        fd_threshold: float | None = None,
        dvars_threshold: float | None = None,
        dummy_scans: int | Literal["auto"] = "auto",
        head_radius: float | None = None,
        motion_filter: Sequence[float] | None = None,
        max_time: float | None = None,
        accept: str | Sequence[str] | None = None,
        vectorize: bool = False,
        n_jobs: int | None = 1,
    ) -> None:
        self.atlas = atlas
        self.atlas_labels = atlas_labels
        self.datasets = datasets
        self.space = space
        self.mask_img = mask_img
        self.kind = kind
        self.cut_height = cut_height
        self.min_coverage = min_coverage
        self.denoise = denoise
        self.t_r = t_r
        self.high_pass = high_pass
        self.low_pass = low_pass
        self.wavelet_scale = wavelet_scale
        self.fd_threshold = fd_threshold
        self.dvars_threshold = dvars_threshold
        self.dummy_scans = dummy_scans
        self.head_radius = head_radius
        self.motion_filter = motion_filter
        self.max_time = max_time
        self.accept = accept
        self.vectorize = vectorize
        self.n_jobs = n_jobs

    @python_wording()
    def fit(self, X: Any = None, y: Any = None, confounds: Any = None) -> Self:
        """Check the parameters and load the atlas. Nothing is learnt from the images' values.

        Parameters
        ----------
        X : list of paths or nibabel images, optional
            As in `transform`. They only tell which of an atlas's files to load.
        y : None
            Ignored.
        confounds : list, optional
            Not used here. If they are given, `transform` insists on having confounds too.

        Returns
        -------
        self : ClusteredConnectivity
            The fitted transformer.
        """
        runs = [] if X is None else inputs_of(X)
        return self._fit(runs, confounds)

    @python_wording()
    def transform(self, X: Any, confounds: Sequence[Any] | None = None, sample_mask: Any = None) -> Floats:
        """Compute one connectome for each image.

        Parameters
        ----------
        X : list of paths or nibabel images
            4D NIfTI images, CIFTI dense time series, or the path of one hemisphere of each GIFTI pair. In a pipeline,
            where `confounds` is awkward to pass, an item may be a pair ``(image, confounds)``. A DataFrame may hold
            the images as its only column, or the images and the confounds as its two.
        confounds : list, optional
            For each image: the path of a table or of a motion file of FSL, SPM, AFNI or HCP, a DataFrame, an array
            (n_volumes, n_confounds), or None.
        sample_mask : list, optional
            For each image, as nilearn's ``load_confounds`` gives it: the ascending numbers of the volumes to keep,
            counted from 0, or a truth for each volume, or None. The others are censored. In a pipeline, an item of
            `X` may be ``(image, confounds, sample_mask)``.

        Returns
        -------
        ndarray of shape (n_images, n_regions, n_regions), or (n_images, n_edges) with `vectorize`
            Correlations, not Fisher's z. They are NaN for a region that could not be estimated.
        """
        check_is_fitted(self)
        runs = inputs_of(X, confounds, sample_mask)
        if confounds is None and self._fitted_with_confounds and not all(run.is_paired for run in runs):
            raise UsageError(
                "Confounds were given to fit, but each image needs its own.",
                "Give them to transform too, or pass pairs of (image, confounds).",
            )
        return self._transform(runs)

    def fit_transform(
        self, X: Any, y: Any = None, confounds: Sequence[Any] | None = None, sample_mask: Any = None
    ) -> Floats:
        """Load the atlas, and compute one connectome for each image.

        Parameters
        ----------
        X : list of paths or nibabel images
            As in `transform`.
        y : None
            Ignored.
        confounds, sample_mask : list, optional
            As in `transform`.

        Returns
        -------
        ndarray of shape (n_images, n_regions, n_regions), or (n_images, n_edges) with `vectorize`
            As from `transform`.
        """
        runs = inputs_of(X, confounds, sample_mask)
        with python_wording():
            return self._fit(runs, confounds)._transform(runs)

    @available_if(_may_name_columns)  # type: ignore[untyped-decorator]
    @python_wording()
    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Name the edges, in the order of the columns that `vectorize` gives.

        Parameters
        ----------
        input_features : None
            Ignored.

        Returns
        -------
        ndarray of str objects, of shape (n_edges,)
            Each edge's two regions, as ``"first ~ second"``.
        """
        check_is_fitted(self)
        return np.array([f"{first} ~ {second}" for first, second in combinations(self.region_names_, 2)], dtype=object)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_fitted" in state:
            state["_fitted"] = self._fitted.to_state()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A parameter that the pickling release did not have takes its default."""
        state = ClusteredConnectivity(None).get_params(deep=False) | upgraded_transformer_state(state)
        if "_fitted" in state:
            state["_fitted"] = FittedAtlas.from_state(state["_fitted"])
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags

    def _checked_settings(self) -> Settings:
        """Check the parameters, and return those that the command has too."""
        require("kind", self.kind, self.kind in ESTIMATORS, f"one of {', '.join(ESTIMATORS)}")
        require("datasets", self.datasets, all(map(is_path, _several(self.datasets))), "a folder or a list of folders")
        for name, (kind, expected) in _OPTIONAL_TYPES.items():
            value = getattr(self, name)
            require(name, value, value is None or isinstance(value, kind), f"{expected}, or None")

        shared = {field.name: getattr(self, field.name) for field in fields(Settings) if hasattr(self, field.name)}
        shared["denoise"] = (self.denoise or "none").lower()
        shared["motion_filter"] = _several(self.motion_filter)
        shared["accept"] = _several(self.accept)
        check_accepted(shared["accept"])
        settings = Settings(**shared)
        for name in _TIMED:
            if shared[name] and not is_positive(self.t_r):
                raise UsageError(f"{name} needs t_r, the repetition time in seconds, not {self.t_r!r:.80}.")
        return settings

    def _fit(self, runs: list[RunInput], confounds: Any) -> Self:
        """Load the atlas for the first image that names its space, or else for the first."""
        self._checked_settings()
        image = runs[0].image if runs else None
        space = self.space
        for run in runs:
            space = space or named_space(run.image)
            if space:
                image = run.image
                break
        atlas = self._load_atlas(space, image)
        for warning in atlas.warnings:
            warn_caller(warning)

        self._fitted = FittedAtlas(atlas, space, [warning.cause for warning in atlas.warnings])
        self._fitted_with_confounds = any(table is not None for table in listed(confounds))
        self.regions_ = np.array(list(atlas.names))
        self.region_names_ = list(atlas.names.values())
        return self

    def _load_atlas(self, space: str | None, image: Any) -> Atlas:
        datasets = list(map(os.fspath, _several(self.datasets)))
        return as_atlas(
            self.atlas, self.atlas_labels, space, self.space is not None, datasets, image, _several(self.accept)
        )

    def _atlas_for(self, image: Any) -> Atlas:
        """Another space, or with datasets another grid, may take another file. Its regions must be the same."""
        fitted = self._fitted
        space = self.space or named_space(image) or fitted.space
        if space == fitted.space and self.datasets is None:
            return fitted.atlas
        atlas = self._load_atlas(space, image)
        differing = sorted(atlas.names.keys() ^ fitted.atlas.names.keys())
        if differing:
            raise DataError(
                f"Its atlas, {atlas.source}, and the one that was fitted, {fitted.atlas.source}, "
                f"differ in the regions {listing(differing)}.",
                "Fit again, on images of one space and resolution.",
            )
        for warning in atlas.warnings:
            if space != fitted.space or warning.cause not in fitted.warned_of:
                warn_caller(warning)
        return atlas

    def _transform(self, runs: list[RunInput]) -> Floats:
        if not self.vectorize and getattr(self, "_sklearn_output_config", {}).get("transform", "default") != "default":
            raise UsageError("set_output asks for a table, with a column for each edge. That needs vectorize=True.")
        settings = self._checked_settings()
        n_jobs = self.n_jobs or 1
        n_threads = Resources.granted(None if n_jobs < 0 else n_jobs, None).threads
        n = len(self.regions_)
        matrices = np.empty((len(runs), n, n))
        with threadpool_limits(1), ThreadPoolExecutor(n_threads) as pool:
            for number, run in enumerate(runs):
                try:
                    matrices[number] = self._matrix(run, f"X[{number}]", settings, ThreadShare(pool, n_threads))
                except AppError as error:
                    raise error.reworded(f"X[{number}]: {error.fact}") from error
        if self.vectorize:
            return np.reshape([edges_of(matrix) for matrix in matrices], (len(runs), n * (n - 1) // 2))
        return matrices

    def _matrix(self, run: RunInput, place: str, settings: Settings, threads: ThreadShare) -> Floats:
        prepared = self._prepare(run, settings)
        atlas = self._atlas_for(run.image)
        subject = f"{place}: {prepared.source.name}"
        for finding in prepared.warnings:  # first, since they may hold the cause of an error
            warn_caller(finding.about(subject))
        masked = mask_atlas(prepared, atlas, atlas.source)
        connectome = make_connectome(read_run(prepared, [masked], threads), masked, threads)
        for finding in connectome.findings:
            if finding not in prepared.warnings + atlas.warnings:
                warn_caller(finding.about(subject))
        return connectome.matrices[self.kind]

    def _prepare(self, run: RunInput, settings: Settings) -> PreparedRun:
        image = as_image(run.image)
        check_time_series(image)
        if run.confounds is None and settings.needs_confounds:
            raise DataError(f"denoise and the censoring thresholds need confounds, and {image.name} has none.")
        confounds = as_confounds(run.confounds, image.n_volumes, bool(settings.strategy.compcor))
        check_length(confounds, image.n_volumes)
        if self.denoise is None:
            # By name, so that the columns which motion_filter derives afresh are regressed out too.
            settings = replace(settings, confounds=tuple(confounds.matching("*")))
        return prepare_run(
            image,
            confounds,
            settings,
            tr=self.t_r,
            censored=volumes_outside(run.sample_mask, image.n_volumes),
            mask_image=None if self.mask_img is None else as_image(self.mask_img, "mask_img"),
            warnings=check_names({}, image.name, _file_name(self.mask_img), [_file_name(run.confounds)]),
        )


@dataclass(frozen=True)
class FittedAtlas:
    """The atlas that `fit` has loaded, and the space that it was loaded for."""

    atlas: Atlas
    space: str | None
    warned_of: list[str]  # the causes

    def to_state(self) -> dict[str, Any]:
        """The atlas as plain data, for a pickle."""
        return self.atlas.to_state() | {"space": self.space, "warned_of": self.warned_of}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "FittedAtlas":
        return cls(atlas_from_state(state), state["space"], state["warned_of"])


def _file_name(source: Any) -> str:
    path = path_of(source)
    return path.name if path else ""


def _several(value: Any) -> tuple[Any, ...]:
    """None, one value, several values, or those of a mapping, as a tuple."""
    if value is None:
        return ()
    if isinstance(value, Mapping):
        return tuple(value.values())
    if isinstance(value, Iterable) and not is_path(value):
        return tuple(value)
    return (value,)

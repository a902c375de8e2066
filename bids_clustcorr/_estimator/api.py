"""`estimate`: the estimators for any grouped measurements."""

from dataclasses import dataclass, field
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bids_clustcorr._arrays import Floats, Ints, positions_by_label
from bids_clustcorr._errors import UsageError
from bids_clustcorr._estimator.estimators import RegionSummary, cluster_scores, connectome, summarise_region
from bids_clustcorr._estimator.uncertainty import Edges, Sampling, sample_unevenness, sampled
from bids_clustcorr._findings import warn_caller
from bids_clustcorr._pickles import public, upgraded_estimate_state
from bids_clustcorr._settings import ESTIMATORS, CutHeight, checked_cut_height
from bids_clustcorr._wording import listing, python_wording

_FEWEST_SAMPLES = 3


class _Summary(TypedDict):
    """What an `Estimate` keeps of a region, as plain data."""

    profiles: dict[str, Floats]  # by estimator
    n_voxels: int


@public
@dataclass(frozen=True, eq=False)
class Estimate:
    """Correlations between regions, as `estimate` returns them.

    Attributes
    ----------
    regions : ndarray of shape (n_regions,)
        The sorted labels, without the background.
    clustered : ndarray of shape (n_regions, n_regions)
        The mean correlation between the cluster averages of two regions.
    regional : ndarray of shape (n_regions, n_regions)
        The correlation between the averages of two regions.
    voxelwise : ndarray of shape (n_regions, n_regions)
        The mean correlation between the variables of two regions.
    clusters : ndarray of shape (n_variables,)
        Each variable's cluster, numbered from 1 across all regions; 0 if it is background or constant.
    cut_heights : ndarray of shape (n_regions,)
        The height at which each region's tree was cut.
    """

    regions: NDArray[Any]
    clustered: Floats
    regional: Floats
    voxelwise: Floats
    clusters: Ints
    cut_heights: Floats
    _scores: dict[Any, Floats] = field(repr=False)
    _summaries: list[_Summary | None] = field(repr=False, default_factory=list)
    _sampled_voxels: list[Floats] = field(repr=False, default_factory=list)

    def cluster_correlations(self, a: object, b: object) -> Floats:
        """The correlations between the cluster averages of two regions.

        Parameters
        ----------
        a, b : label
            Two of `regions`.

        Returns
        -------
        ndarray of shape (n_clusters_a, n_clusters_b)
            In ascending order of cluster. For two different regions, its mean is their `clustered` entry.
            Its spread reflects heterogeneity and noise, and is not a confidence interval.
        """
        for label in (a, b):
            if label not in self._scores:
                raise UsageError(f"There is no region {label!r}. The regions are {listing(self.regions)}.")
        return np.clip(self._scores[a] @ self._scores[b].T, -1, 1)

    @python_wording()
    def standard_errors(self, estimator: str = "clustered") -> Floats:
        """How far each entry would scatter if the measurement were repeated.

        The samples must be in time order and evenly spaced, or else independent. Their autocorrelation is allowed
        for. Regressors that were removed beforehand are not known here, and make the errors somewhat too small.

        Parameters
        ----------
        estimator : {"clustered", "regional", "voxelwise"}, default "clustered"
            The matrix whose errors are wanted.

        Returns
        -------
        ndarray of shape (n_regions, n_regions)
            NaN on the diagonal, and wherever the estimate is. An entry ± 1.96 errors is a 95% interval for the
            estimator's mean over such measurements: it covers sampling error, and not the estimator's bias.

        Warns
        -----
        UserWarning
            If the samples are too few, or too autocorrelated, for the errors to be trusted.
        """
        edges = self._edges(estimator)
        unevenness = [self._unevenness(place, estimator) for place in range(len(self.regions))]
        return edges.standard_errors(unevenness)

    @python_wording()
    def p_values(self, estimator: str = "clustered") -> Floats:
        """Test each entry against 0, allowing for autocorrelation.

        The samples must be as `standard_errors` describes.

        Parameters
        ----------
        estimator : {"clustered", "regional", "voxelwise"}, default "clustered"
            The matrix whose entries are tested.

        Returns
        -------
        ndarray of shape (n_regions, n_regions)
            Two-sided, and not corrected for multiple tests. NaN on the diagonal, and wherever the estimate is.

        Warns
        -----
        UserWarning
            If the samples are too few, or too autocorrelated, for the test to be trusted.
        """
        return self._edges(estimator).p_values()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgraded_estimate_state(state))

    def _unevenness(self, place: int, estimator: str) -> float:
        region = self._summaries[place]
        if region is None or estimator == "regional":
            return 0.0
        if estimator == "voxelwise":
            return sample_unevenness(self._sampled_voxels[place], region["n_voxels"])
        scores = self._scores[self.regions[place]]
        return sample_unevenness(scores[sampled(len(scores), region["n_voxels"])], len(scores))

    def _edges(self, estimator: str) -> Edges:
        if estimator not in ESTIMATORS:
            raise UsageError(f"There is no estimator {estimator!r}. Choose from {listing(ESTIMATORS)}.")
        if any(region and estimator not in region["profiles"] for region in self._summaries):
            raise UsageError(
                f"This Estimate was pickled by version 0.1, which did not keep what the uncertainty of {estimator} "
                "needs.",
                "Call estimate again.",
            )
        n_samples = next(iter(self._scores.values())).shape[1]
        profiles = [region["profiles"][estimator] if region else None for region in self._summaries]
        edges = Edges.of(profiles, Sampling.regular(n_samples))
        caution = edges.caution()
        if caution:
            warn_caller(caution)
        return edges


@public
@python_wording()
def estimate(signals: ArrayLike, labels: ArrayLike, cut_height: CutHeight = "max") -> Estimate:
    """Estimate the correlation between every two regions, in three ways.

    Parameters
    ----------
    signals : array-like of shape (n_samples, n_variables)
        At least three samples of each variable. Constant variables are left out.
    labels : array-like of shape (n_variables,)
        Each variable's region, as numbers or as strings. 0 (or ``"0"``, or ``""``) is background.
    cut_height : str or float, default "max"
        Where to cut each region's Ward tree, on the scale of the distance √(2 − 2r). ``"max"`` is the
        largest distance between two of the region's variables, and ``"1.5max"`` is 1.5 times that.

    Returns
    -------
    Estimate
        A region that cannot be estimated has NaN in its row and column.

    Raises
    ------
    ValueError
        If the shapes do not fit, there are too few samples, or a labelled variable is not finite.
    """
    cut_height = checked_cut_height(cut_height)
    values = checked_signals(signals)
    names, numbers = numbered_labels(labels, values.shape)
    clusters = np.zeros(len(numbers), dtype=np.intp)
    cut_heights = np.full(len(names), np.nan)
    regions: list[RegionSummary | None] = [None] * len(names)
    summaries: list[_Summary | None] = [None] * len(names)
    scores = []
    sampled_voxels = []
    for place, columns in enumerate(positions_by_label(numbers, len(names))):
        centred, varying = centred_columns(values, columns)
        if not len(varying):
            scores.append(centred)
            sampled_voxels.append(centred)
            continue
        region = summarise_region(centred, cut_height)
        regions[place] = region
        summaries[place] = _Summary(profiles=region.profiles, n_voxels=len(varying))
        cut_heights[place] = region.cut_height
        clusters[varying] = clusters.max() + 1 + region.clusters
        scores.append(cluster_scores(centred, region.clusters))
        sampled_voxels.append(centred[sampled(len(varying), len(varying))])
    return Estimate(
        regions=names,
        clustered=connectome(regions, "clustered"),
        regional=connectome(regions, "regional"),
        voxelwise=connectome(regions, "voxelwise"),
        clusters=clusters,
        cut_heights=cut_heights,
        _scores=dict(zip(names.tolist(), scores, strict=True)),
        _summaries=summaries,
        _sampled_voxels=sampled_voxels,
    )


def checked_signals(signals: Any) -> NDArray[Any]:
    values = np.asarray(signals)
    if values.dtype == object and hasattr(signals, "columns") and all(kind.kind in "biuf" for kind in signals.dtypes):
        values = signals.to_numpy(dtype=float, na_value=np.nan)  # pandas' own types, such as Float64
    if np.ma.is_masked(signals):
        raise UsageError("signals has masked values.", "Drop the samples or variables that hold them.")
    if values.dtype.kind not in "biuf":
        raise UsageError(f"signals must hold real numbers, but its type is {values.dtype}.")
    if values.ndim != 2:
        raise UsageError(f"signals must have the shape (n_samples, n_variables), not {values.shape}.")
    if len(values) < _FEWEST_SAMPLES:
        raise UsageError(f"A correlation needs {_FEWEST_SAMPLES} samples or more, but signals has {len(values)}.")
    return values


def numbered_labels(labels: ArrayLike, shape: tuple[int, ...]) -> tuple[NDArray[Any], Ints]:
    """The sorted regions, and each variable's place among them, counted from 1; 0 for background."""
    array = np.asarray(labels)
    if array.shape != shape[1:]:
        raise UsageError(
            f"labels must have one entry for each of the {shape[1]} variables (columns) of signals, "
            f"but its shape is {array.shape}.",
            "Is signals transposed?" if array.shape == shape[:1] else "",
        )
    if array.dtype.kind in "OfU":
        given = np.asarray(labels, dtype=object)  # among strings, NumPy would turn NaN and 0.0 into names
        if any(not isinstance(label, str) and str(label) in ("None", "nan", "<NA>") for label in given):
            raise UsageError("labels has missing values.", "Give background variables the label 0.")
        array = np.array([0 if label == 0 else label for label in given])
    if array.dtype.kind == "S":
        array = array.astype(str)
    is_text = array.dtype.kind in "UT"
    labelled = ~np.isin(array, ["0", ""]) if is_text else array != 0
    if not labelled.any():
        raise UsageError("labels names no region: every variable is background (0).")
    names, inverse = np.unique(array[labelled], return_inverse=True)
    numbers = np.zeros(len(array), dtype=np.intp)
    numbers[labelled] = inverse + 1
    return names, numbers


def centred_columns(values: NDArray[Any], columns: Ints) -> tuple[Floats, Ints]:
    """The centred signals (n_varying, n_samples) of the columns that vary, and those columns."""
    signals = values.T[columns].astype(float, order="C")
    finite = np.isfinite(signals).all(axis=1)
    if not finite.all():
        raise UsageError(f"signals must be finite, but has NaN or infinity in column {columns[~finite][0]}.")
    varying = np.ptp(signals, axis=1) > 0
    signals = signals[varying]
    signals -= signals.mean(axis=1, keepdims=True)
    signals /= np.abs(signals).max(initial=0) or 1  # so that no unit of measurement overflows when squared
    return signals, columns[varying]

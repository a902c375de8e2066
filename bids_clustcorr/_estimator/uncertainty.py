"""Every edge's standard error and p-value, from the regions' profiles.

For a region, g is the mean of the correlations between its clusters, diagonal included, which is its profile's squared
length, and s is the mean of their squares. `regional` has one cluster, and `voxelwise` one for each voxel. Where all
pairs of clusters across two regions correlate about alike, the delta method gives

    (N − 2) Var(r) = g_A g_B + r² (1 − 2 (g_A + g_B) + (s_A + s_B) / 2 + r²).

For single clusters and n white samples, that is the usual (1 − r²)² / (n − 3).

The correlation of two unrelated unit-length signals with the covariances X and Y (in time) has the variance
tr(XY) = 1/N, which defines its effective degrees of freedom N. A raw signal is taken to be a sum of cosines with
independent amplitudes and a smooth spectrum: a blend of a few overlapping bands. The denoising is linear, so each band
leaves a known covariance. Projecting a signal's outer product on these estimates X, and tr(XY) is then a dot product.
A filter, gaps and regressors need no rule of their own, since they act on the cosines as they do on the data.

A region's unevenness is s − g². It is a small part of a standard error, so a fixed sample of the clusters stands for
them all.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from bids_clustcorr._arrays import Bools, Floats, Ints, defined_median, edges_of, ratio
from bids_clustcorr._estimator.estimators import RegionSummary, cluster_scores, row_norms
from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._wording import in_python

if TYPE_CHECKING:
    from scipy.sparse import csr_array

FEWEST_EFFECTIVE_DEGREES = 20  # below this, coverage can fall under 0.9: see docs/uncertainty.md
FEW_EFFECTIVE_DEGREES = Cause(
    "few_effective_degrees",
    INFORM,
    "A run has too few effective degrees of freedom for its standard errors and p-values to be trusted.",
    "Longer runs, fewer regressors, looser censoring or a wider band would leave more.",
)
_MOST_BANDS = 100
_SAMPLES_AT_ONCE = 2**17
_SAMPLED_CLUSTERS = (8, 48)  # the fewest and the most
_SAMPLED_VOXELS = 250  # in those clusters, if the range allows: reading and denoising them again is the main cost


@dataclass(frozen=True)
class Sampling:
    """What a run's timing and denoising do to signals of any spectrum."""

    amplitudes: Callable[[Floats], Floats]  # the dot products of denoised signals with each denoised cosine
    bands: "csr_array"  # (n_cosines, n_bands)
    overlap: Floats  # (n_bands, n_bands): tr(XY) for the covariances that two bands leave

    @classmethod
    def regular(cls, n_samples: int) -> Self:
        """Evenly spaced samples that were only centred. The cosines stay orthonormal, so none need be formed."""
        from scipy.fft import dct

        bands = _bands(n_samples)
        return cls(lambda signals: dct(signals, norm="ortho")[:, 1:], bands, (bands.T @ bands).toarray())

    @classmethod
    def denoised(cls, used: Bools, denoise: Callable[[Floats], Floats], transposed: Callable[[Floats], Floats]) -> Self:
        """The sampling of a denoised run.

        `denoise` takes rows of the volumes that are `used` to the coordinates that the signals are given in. Its
        transpose takes them back, where one cosine transform gives their products with all the denoised cosines.
        """
        from scipy.fft import dct, idct

        is_used = np.trim_zeros(used)
        span = len(is_used)

        def amplitudes(signals: Floats) -> Floats:
            in_time = np.zeros((len(signals), span))
            in_time[:, is_used] = transposed(signals)
            return dct(in_time, norm="ortho", overwrite_x=True)[:, 1:]

        bands = _bands(span)
        overlap = np.zeros((bands.shape[1], bands.shape[1]))
        n_rows = max(_SAMPLES_AT_ONCE // span, 1)
        for start in range(0, span - 1, n_rows):
            weights = bands[start : start + n_rows]
            cosines = idct(np.eye(weights.shape[0], span, k=start + 1), norm="ortho", overwrite_x=True)
            products = amplitudes(denoise(cosines.compress(is_used, axis=1)))
            overlap += weights.T @ (np.square(products) @ bands)
        return cls(amplitudes, bands, overlap)

    def degrees_of_freedom(self, signals: Floats) -> Floats:
        """N (n_signals, n_signals) for every two rows of unit length. For n white samples it is about n − 1."""
        values, vectors = np.linalg.eigh(self.overlap)
        passed = values > 1e-4 * values[-1]  # a band that the filter removes tells nothing
        covariances = np.square(self.amplitudes(signals)) @ self.bands @ (vectors[:, passed] / np.sqrt(values[passed]))
        # Signals with no frequency in common give about 0, on either side. That is no ground for certainty.
        return 1 / np.maximum(covariances @ covariances.T, 0.5 / signals.shape[1])


@dataclass(frozen=True)
class Edges:
    """What one estimator's sampling error depends on. Matrices have NaN on the diagonal and for undefined edges."""

    r: Floats
    g: Floats  # (n_regions,)
    degrees_of_freedom: Floats  # effective ones: N

    @classmethod
    def of(cls, regions: Sequence[Floats | None], sampling: Sampling) -> Self:
        """The edges between the regions' profiles. A region without one has None."""
        profiles = {i: profile for i, profile in enumerate(regions) if profile is not None}
        g = np.full(len(regions), np.nan)
        g[list(profiles)] = [profile @ profile for profile in profiles.values()]
        r, degrees = np.full((2, len(regions), len(regions)), np.nan)
        defined = np.flatnonzero(g > 0)
        if defined.size:
            stacked = np.array([profiles[i] for i in defined.tolist()])
            among = np.ix_(defined, defined)
            r[among] = stacked @ stacked.T
            degrees[among] = sampling.degrees_of_freedom(stacked / np.sqrt(g[defined, None]))
            r[defined, defined] = degrees[defined, defined] = np.nan
        return cls(r, g, degrees)

    def standard_errors(self, unevenness: Sequence[float]) -> Floats:
        """Each edge's standard error. `unevenness` is each region's s − g²."""
        s = self.g**2 + np.asarray(unevenness)
        region_terms = s / 2 - 2 * self.g
        squares = self.r**2
        variance = np.outer(self.g, self.g) + squares * (1 + np.add.outer(region_terms, region_terms) + squares)
        return np.sqrt(np.maximum(variance, 0) / np.maximum(self.degrees_of_freedom - 2, 1))

    def p_values(self) -> Floats:
        """Two-sided, for the correlation of the profiles: Student's t with N − 1 degrees of freedom."""
        from scipy.special import betainc

        unexplained = np.maximum(1 - ratio(self.r**2, np.outer(self.g, self.g)), 0)
        upper = ~np.tri(len(self.g), dtype=bool)
        p = np.full_like(self.r, np.nan)
        degrees = np.maximum(self.degrees_of_freedom[upper] - 1, 1)
        p[upper] = p.T[upper] = betainc(degrees / 2, 0.5, unexplained[upper])
        return p

    @property
    def median_degrees(self) -> float:
        return defined_median(edges_of(self.degrees_of_freedom))

    def caution(self) -> Finding | None:
        """A finding, if the degrees of freedom are too few."""
        if self.median_degrees < FEWEST_EFFECTIVE_DEGREES:
            return FEW_EFFECTIVE_DEGREES.found(
                f"The median edge has only {int(self.median_degrees)} effective degrees of freedom. Below "
                f"{FEWEST_EFFECTIVE_DEGREES}, intervals from the standard errors miss too often, and p-values are "
                "rough.",
                "" if in_python() else None,  # the remedy is about the command's denoising
            )
        return None


def sampling_bytes(n_used: int, n_regions: int) -> int:
    """The memory of `Sampling.denoised` and its use, for a run with up to half of its volumes censored."""
    return 8 * 10 * (_SAMPLES_AT_ONCE + n_used * n_regions)


def _bands(span: int) -> "csr_array":
    """Triangles that sum to 1 at each cosine. They are narrowest at low frequencies, where spectra are steepest."""
    from scipy.sparse import csr_array

    n_bands = int(np.clip(np.sqrt(span), 2, _MOST_BANDS))
    cosines = np.arange(span - 1)
    places = (n_bands - 1) * (cosines / (span - 1)) ** 0.7
    below = places.astype(np.intp)
    share = places % 1
    weights = np.r_[1 - share, share]
    rows = np.r_[cosines, cosines]
    columns = np.r_[below, below + 1]
    return csr_array((weights, (rows, columns)), shape=(span - 1, n_bands))


def sampled(n_clusters: int, n_voxels: int) -> Bools:
    """Which of a region's clusters stand for it."""
    size = np.clip(_SAMPLED_VOXELS * n_clusters / n_voxels, *_SAMPLED_CLUSTERS)
    return np.random.default_rng(0).permutation(n_clusters) < size


def sample_unevenness(signals: Floats, n_clusters: int) -> float:
    """A region's unevenness, from the centred signals of the clusters that are `sampled`."""
    if len(signals) < 2:
        return 0.0
    scores = signals / row_norms(signals)[:, None]
    pairs = edges_of(scores @ scores.T).astype(float)
    diagonal = 1 / n_clusters
    return float((1 - diagonal) * (pairs.var() + diagonal * (1 - pairs.mean()) ** 2))


def unevenness(region: RegionSummary | None, estimator: str, signals_of: Callable[[Ints], Floats]) -> float:
    """A region's unevenness, from its voxels. `signals_of` gives the denoised signals of some of them."""
    if region is None or estimator == "regional":
        return 0.0
    n_voxels = len(region.clusters)
    if estimator == "voxelwise":
        return sample_unevenness(signals_of(np.flatnonzero(sampled(n_voxels, n_voxels))), n_voxels)
    voxels = np.flatnonzero(sampled(region.n_clusters, n_voxels)[region.clusters])
    clusters = np.unique(region.clusters[voxels], return_inverse=True)[1]
    return sample_unevenness(cluster_scores(signals_of(voxels), clusters), region.n_clusters)

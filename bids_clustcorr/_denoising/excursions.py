"""The spikes, dip or step that best explains the regions' signals, and how far it stands out from their own noise.

Each shape is tried at every volume. The best place is then tested as a regressor, in the quarter of the regions that
it fits best, against noise with the autocorrelation of what it leaves.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bids_clustcorr._arrays import Floats, Ints, ratio

_DIP_WIDTHS = (2, 4, 6, 8, 12)  # in volumes
_RAMP_WIDTHS = (1, 4, 8, 16)
_MOST_SPIKES = 0.1  # of the volumes
_SPIKES_AT_ONCE = 256  # each is a regressor, so more would make the time grow with the cube of a long run
_LEAST_SHARE = 0.15
_MOST_MEMORY = 0.99
_MEMORY_BIAS = 20  # over the number of volumes. The best of many fits takes the slowest part out of the noise


class Excursion(NamedTuple):
    course: Floats  # (n, n_columns): its regressors
    censored: Ints  # the places of the volumes that it spoils
    step: int | None = None  # the place from which the level is another


class Fit(NamedTuple):
    excursion: Excursion
    regions: Ints  # those that it fits best
    share: float  # of their variance
    sds: float  # its size, in standard errors


def fits(residuals: Floats, basis: Floats) -> Iterator[Fit]:
    """Those that hold enough variance to matter. `basis` is orthonormal, and was regressed out of `residuals`."""
    signals = np.nan_to_num(ratio(residuals, np.linalg.norm(residuals, axis=0)))
    for excursion in _candidates(signals, basis):
        course = excursion.course - basis @ (basis.T @ excursion.course)
        vectors, lengths, _ = np.linalg.svd(course, full_matrices=False)
        vectors = vectors[:, lengths > 1e-6]
        weights = vectors.T @ signals
        shares = np.square(weights).sum(axis=0)
        regions = np.sort(np.argsort(-shares)[: 1 + (len(shares) - 1) // 4])
        share = float(shares[regions].mean())
        if share < _LEAST_SHARE:
            continue
        yield Fit(excursion, regions, share, _standard_errors(signals[:, regions], basis, vectors))


def fitting_bytes(n_volumes: int) -> int:
    """The memory that `fits` needs for its regressors."""
    return 8 * 8 * n_volumes * min(int(_MOST_SPIKES * n_volumes), _SPIKES_AT_ONCE)


def _standard_errors(signals: Floats, basis: Floats, course: Floats) -> float:
    """The size of an orthonormal `course`, by generalised least squares.

    The noise is whitened twice, since once leaves a filtered signal smooth.
    """
    n = len(signals)
    regressors = np.hstack([basis, course])
    for bias in (_MEMORY_BIAS / n, 0):
        noise = signals - regressors @ (regressors.T @ signals)
        memory = min(_memory(noise) + bias, _MOST_MEMORY)
        signals = _whitened(signals, memory)
        regressors, _ = np.linalg.qr(_whitened(regressors, memory))

    explained = np.square(regressors.T @ signals)
    of_course = explained[basis.shape[1] :].mean(axis=0)
    of_noise = (np.square(signals).sum(axis=0) - explained.sum(axis=0)) / (n - regressors.shape[1])
    return float(np.sqrt(np.nan_to_num(ratio(of_course, of_noise)).mean()))


def _memory(noise: Floats) -> float:
    """The correlation of each volume with the one before, if it is positive."""
    return max(float(np.nan_to_num(ratio(np.sum(noise[1:] * noise[:-1]), np.sum(noise**2)))), 0)


def _whitened(signals: Floats, memory: float) -> Floats:
    """What the volume before does not predict."""
    return np.vstack([np.sqrt(1 - memory**2) * signals[:1], signals[1:] - memory * signals[:-1]])


def _candidates(signals: Floats, basis: Floats) -> Iterator[Excursion]:
    n = len(signals)
    places = np.arange(n)
    merits = _merits(signals, basis, 1)
    spikes = np.flatnonzero(merits >= merits.max() / 3)
    if len(spikes) <= _MOST_SPIKES * n:
        spikes = np.sort(spikes[np.argsort(-merits[spikes])[:_SPIKES_AT_ONCE]])
        yield Excursion(np.equal.outer(places, spikes).astype(float), spikes)

    sums = running_sums(signals)
    basis_sums = running_sums(basis)
    for width in _DIP_WIDTHS:
        start = _merits(sums[width:] - sums[:-width], basis_sums[width:] - basis_sums[:-width], width).argmax()
        course = (places >= start) & (places < start + width)
        margin = width // 3  # a smooth dip has shoulders
        yield Excursion(course[:, None].astype(float), places[max(start - margin, 0) : start + width + margin])

    # A ramp is the mean of the steps at its volumes. The signals are centred, so a running sum gives a step's product.
    sums = running_sums(sums[:-1])
    basis_sums = running_sums(basis_sums[:-1] - basis_sums[-1])
    for width in _RAMP_WIDTHS:
        squares = n - width - places[: n - width + 1] + np.sum(np.square(np.arange(1, width + 1) / width))
        products = (sums[width:] - sums[:-width]) / width
        start = _merits(products, (basis_sums[width:] - basis_sums[:-width]) / width, squares).argmax()
        ramp = np.clip((places - start + 1) / width, 0, 1)
        end = int(start) + width - 1
        yield Excursion(ramp[:, None], places[start:end], end)


def _merits(products: Floats, basis_products: Floats, squares: Floats | int) -> Floats:
    """How much of the signals a shape explains at each place, from its products with them, the basis and itself."""
    left = squares - np.vecdot(basis_products, basis_products)
    explained = np.square(products)
    # The fourth power favours a good fit in some regions over a slight one in all.
    return np.sqrt(np.vecdot(explained, explained)) / np.maximum(left, 1e-3)


def running_sums(values: Floats) -> Floats:
    """Row `i` is the sum of the rows before `i`."""
    return np.pad(np.cumsum(values, axis=0), ((1, 0), (0, 0)))

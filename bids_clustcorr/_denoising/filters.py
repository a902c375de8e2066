"""Temporal filters, for signals that are rows. Their libraries are slow to import, so they load on use."""

from collections.abc import Callable

import numpy as np

from bids_clustcorr._arrays import Bools, Floats
from bids_clustcorr._errors import DataError
from bids_clustcorr._settings import Settings
from bids_clustcorr._wording import option

BUTTERWORTH_ORDER = 5
MOTION_FILTER_ORDER = 2
_WAVELET = "sym4"  # Daubechies' least asymmetric wavelet, LA(8)
_TAPS = 8
_SAMPLES_AT_ONCE = 2**17  # a filter makes several copies, in double precision
FILTER_BYTES = 50 * 2**20  # those copies, and the libraries


class RunFilter:
    """Interpolate the censored volumes, filter, and drop them again. The time is in step with the volumes.

    The interpolation is linear. A spline overshoots in long gaps, and the filter would spread that.
    """

    def __init__(self, used: Bools, kept: Bools, settings: Settings, tr: float) -> None:
        from scipy.sparse import csr_array

        volumes = np.flatnonzero(used)
        places = np.interp(np.arange(volumes[0], volumes[-1] + 1), volumes, np.arange(len(volumes)))
        neighbours = np.r_[np.floor(places), np.ceil(places)].astype(int)
        weights = np.r_[1 - places % 1, places % 1]
        self.interpolation = csr_array((weights, (np.tile(np.arange(len(places)), 2), neighbours)))
        before, after = margins(settings)
        self.is_kept = kept[volumes[0] + before : volumes[-1] + 1 - after]
        self.even = _Wavelet(settings) if settings.wavelet_scale else _Butterworth(settings, tr)

    def apply(self, signals: Floats) -> Floats:
        """From (n_signals, n_used) to (n_signals, n_kept), in the precision of `signals`."""
        return _in_blocks(self._apply, signals)

    def transposed(self, samples: Floats) -> Floats:
        """The product with the transpose of the matrix that `apply` stands for."""
        return _in_blocks(self._transposed, samples)

    def _apply(self, signals: Floats) -> Floats:
        return self.even.apply(signals @ self.interpolation.T).compress(self.is_kept, axis=1)

    def _transposed(self, samples: Floats) -> Floats:
        with_gaps = np.zeros((len(samples), len(self.is_kept)))
        with_gaps[:, self.is_kept] = samples
        return self.even.transposed(with_gaps) @ self.interpolation


def _in_blocks(function: Callable[[Floats], Floats], signals: Floats) -> Floats:
    blocks = np.array_split(signals, 1 + signals.size // _SAMPLES_AT_ONCE)
    return np.vstack([function(block).astype(signals.dtype, order="C", copy=False) for block in blocks])


def pass_band(settings: Settings, tr: float) -> tuple[float, float]:
    """The frequencies that are kept, in Hz."""
    nyquist = 0.5 / tr
    if settings.wavelet_scale:
        return nyquist / 2**settings.wavelet_scale, nyquist / 2 ** (settings.wavelet_scale - 1)
    for name in ("high_pass", "low_pass"):
        hertz = getattr(settings, name)
        if hertz and hertz >= nyquist:
            raise DataError(
                f"{option(name, hertz)} Hz is not below the Nyquist frequency, {nyquist:.4g} Hz at a TR of {tr:g} s.",
                "Choose a lower cut-off. For a period in seconds, as SPM and FSL take, give 1 divided by it.",
            )
    return settings.high_pass or 0.0, settings.low_pass or nyquist


def margins(settings: Settings) -> tuple[int, int]:
    """How many volumes at the start and at the end have no output, since the filter would reach outside.

    A wavelet coefficient is given the time of the volume at its filter's centre.
    """
    if not settings.wavelet_scale:
        return 0, 0
    width = (2**settings.wavelet_scale - 1) * (_TAPS - 1) + 1
    return width // 2 - 1, width // 2


def padding(settings: Settings) -> int:
    """The volumes by which SciPy extends a run before a Butterworth filter. A run must be longer."""
    cut_offs = bool(settings.high_pass) + bool(settings.low_pass)
    return 3 * (cut_offs * BUTTERWORTH_ORDER + 1) if cut_offs else 0


def aliased_band(low: float, high: float, tr: float) -> tuple[float, float]:
    """Where the frequencies from `low` to `high` (Hz) appear in samples that are `tr` seconds apart."""
    nyquist = 0.5 / tr
    # Folding is a zigzag that turns at each multiple of the Nyquist frequency: at 0 for even ones, else at the top.
    turns = range(int(np.ceil(low / nyquist)), int(high / nyquist) + 1)[:2]
    points = [abs(hz - round(hz * tr) / tr) for hz in (low, high)] + [nyquist * (turn % 2) for turn in turns]
    return min(points), max(points)


def is_low_pass(stop_band: tuple[float, float], tr: float) -> bool:
    """Whether a stop band reaches the Nyquist frequency, so that nothing above it passes."""
    return stop_band[1] > (1 - 1e-6) * 0.5 / tr


class _Butterworth:
    """Forwards and then backwards, on evenly sampled signals."""

    def __init__(self, settings: Settings, tr: float) -> None:
        from scipy.signal import butter

        high_pass = settings.high_pass
        low_pass = settings.low_pass
        if high_pass and low_pass:
            self.sections = butter(BUTTERWORTH_ORDER, (high_pass, low_pass), "bandpass", fs=1 / tr, output="sos")
        else:
            kind = "highpass" if high_pass else "lowpass"
            self.sections = butter(BUTTERWORTH_ORDER, high_pass or low_pass, kind, fs=1 / tr, output="sos")
        self.padding = padding(settings)

    def apply(self, signals: Floats) -> Floats:
        from scipy.signal import sosfiltfilt

        return sosfiltfilt(self.sections, signals, padlen=self.padding)

    def transposed(self, samples: Floats) -> Floats:
        """The transposes of SciPy's steps, from the last to the first."""
        from scipy.signal import sosfilt, sosfilt_zi

        n = self.padding
        samples = np.pad(samples, ((0, 0), (n, n)))
        # Each pass starts in the steady state of its first value, which thereby adds this course to the result.
        course, _ = sosfilt(self.sections, np.zeros(samples.shape[1]), zi=sosfilt_zi(self.sections))
        for _ in ("backwards", "forwards"):
            of_first = samples @ course[::-1].copy()
            samples = sosfilt(self.sections, samples)[:, ::-1]
            samples[:, 0] += of_first
        # The padding at each end is twice the outermost value, less the mirror image of its neighbours.
        for from_end in (samples, samples[:, ::-1]):
            from_end[:, n] += 2 * from_end[:, :n].sum(axis=1)
            from_end[:, 2 * n : n : -1] -= from_end[:, :n]
        return samples[:, n:-n]


class _Wavelet:
    """One scale of the MODWT, on evenly sampled signals."""

    def __init__(self, settings: Settings) -> None:
        self.scale = settings.wavelet_scale or 0
        self.n_lost = sum(margins(settings))

    def apply(self, signals: Floats) -> Floats:
        """The pyramid algorithm, keeping only the coefficients that no boundary touches."""
        import pywt

        wavelet = pywt.Wavelet(_WAVELET)
        for level in range(self.scale):
            # PyWavelets' high-pass is the negative of Percival and Walden's wavelet filter.
            taps = (-np.array(wavelet.dec_hi) if level == self.scale - 1 else np.array(wavelet.dec_lo)) / np.sqrt(2)
            spacing = 2**level
            windows = np.lib.stride_tricks.sliding_window_view(signals, spacing * (_TAPS - 1) + 1, axis=1)
            signals = np.einsum("stk,k->st", windows[..., ::-spacing], taps)
        return signals

    def transposed(self, samples: Floats) -> Floats:
        """A convolution's transpose is the same convolution, backwards in time."""
        padded = np.pad(samples[:, ::-1], ((0, 0), (self.n_lost, self.n_lost)))
        return self.apply(padded)[:, ::-1]

"""Temporal filters, applied along the first axis. Their libraries are slow to import, so they load on use."""

import numpy as np

from bids_clustcorr._arrays import Floats
from bids_clustcorr._errors import DataError
from bids_clustcorr._settings import Settings
from bids_clustcorr._wording import option

BUTTERWORTH_ORDER = 5
MOTION_FILTER_ORDER = 2
_WAVELET = "sym4"  # Daubechies' least asymmetric wavelet, LA(8)
_TAPS = 8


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


def apply_filter(signals: Floats, settings: Settings, tr: float) -> Floats:
    """Filter evenly sampled signals (n_volumes, n_signals). The result lacks the rows of `margins`."""
    if settings.wavelet_scale:
        return _modwt(signals, settings.wavelet_scale)
    return _butterworth(signals, settings.high_pass, settings.low_pass, tr)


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


def _butterworth(signals: Floats, high_pass: float | None, low_pass: float | None, tr: float) -> Floats:
    from scipy.signal import butter, sosfiltfilt

    if high_pass and low_pass:
        sections = butter(BUTTERWORTH_ORDER, (high_pass, low_pass), "bandpass", fs=1 / tr, output="sos")
    else:
        kind = "highpass" if high_pass else "lowpass"
        sections = butter(BUTTERWORTH_ORDER, high_pass or low_pass, kind, fs=1 / tr, output="sos")
    return sosfiltfilt(sections, signals, axis=0)


def _modwt(signals: Floats, scale: int) -> Floats:
    """The pyramid algorithm, keeping only the coefficients that no boundary touches."""
    import pywt

    wavelet = pywt.Wavelet(_WAVELET)
    for level in range(scale):
        # PyWavelets' high-pass is the negative of Percival and Walden's wavelet filter.
        taps = (-np.array(wavelet.dec_hi) if level == scale - 1 else np.array(wavelet.dec_lo)) / np.sqrt(2)
        spacing = 2**level
        windows = np.lib.stride_tricks.sliding_window_view(signals, spacing * (_TAPS - 1) + 1, axis=0)
        signals = np.einsum("tsk,k->ts", windows[..., ::-spacing], taps)
    return signals

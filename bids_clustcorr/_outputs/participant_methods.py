"""The participant level's paragraph of the methods text. Each function yields the sentences of one stage."""

import math
from collections.abc import Iterator, Sequence

from bids_clustcorr._denoising.filters import BUTTERWORTH_ORDER, MOTION_FILTER_ORDER
from bids_clustcorr._outputs.steps import Steps
from bids_clustcorr._outputs.treatments import REPAIRED, treatments_of
from bids_clustcorr._settings import MOTION, Settings, multiple_of_max
from bids_clustcorr._version import __version__
from bids_clustcorr._wording import joined, listing

_KEPT_EDGES = {
    "density": "the highest edges, to a density of {:.12g}",
    "fdr": "the positive edges that pass a false discovery rate of {:.12g} (Benjamini and Hochberg, 1995)",
    "r": "the edges above r = {:.12g}",
}
_COMPCOR = {
    "combined": "the anatomical CompCor components of the combined white-matter and CSF mask (Behzadi et al., 2007)",
    "tissues": "up to five anatomical CompCor components each of white matter and CSF (Behzadi et al., 2007)",
}
_SIGNALS = {"white_matter": "white-matter", "csf": "CSF", "global_signal": "global"}
_EXPANSIONS = " with their derivatives, squares and squared derivatives"


def participant_paragraph(settings: Settings, steps: Steps, pipelines: Sequence[str]) -> str:
    """As plain text. `pipelines` are those that made the inputs."""
    regressors = list(_regressors(settings, steps))
    sentences = [
        *_inputs(steps, pipelines),
        *_motion(settings, steps),
        *_dropping(settings, steps),
        *_filtering(settings, steps, regressors),
        _regression(steps, regressors),
        *_estimation(settings, steps),
        *_segments(steps),
        *_networks(steps),
        *(treatment.sentences for treatment in treatments_of(steps.cases)),
    ]
    return " ".join(sentences)


def _inputs(steps: Steps, pipelines: Sequence[str]) -> Iterator[str]:
    atlases = {}
    for atlas in sorted(steps.atlases):
        size = f"{atlas.n_regions} regions" if atlas.n_regions else "each participant's own"
        atlases[atlas.label] = f"{atlas.label} ({size})"
    noun = "atlases" if len(atlases) > 1 else "atlas"
    yield (
        f"Functional connectomes were computed with bids-clustcorr {__version__}, on the {noun} "
        f"{joined(atlases.values())}."
    )
    yield from sorted({atlas.construction for atlas in steps.atlases} - {""})
    if pipelines:
        yield f"The input was the output of {joined(pipelines)}."
    if steps.series:
        runs = "Some runs were images, and the others" if steps.images else "The runs"
        denoising = "whose sidecars do not say how they were denoised"
        if steps.source_steps:
            denoising = f"which by their source's records had undergone {joined(sorted(steps.source_steps))}"
        yield f"{runs} were regional mean time series, {denoising}."
    elif steps.source_steps:
        yield f"By their source's records, the images had undergone {joined(sorted(steps.source_steps))}."
    if steps.censored_by_source:
        yield "Volumes that were empty, or that the source had censored or interpolated, were left out."


def _motion(settings: Settings, steps: Steps) -> Iterator[str]:
    if steps.motion_formats:
        yield f"Motion parameters were read in the order and the units of {joined(sorted(steps.motion_formats))}."
    if steps.motion_filtered:
        low, high = settings.motion_filter
        yield (
            "Breathing was removed from the motion parameters, before anything was derived from them, with a band-stop "
            f"filter from {low:g} to {high:g} breaths a minute (Butterworth, order {MOTION_FILTER_ORDER}, forwards and "
            "backwards; after Fair et al., 2020)."
        )
    if steps.motion_band_folded:
        yield "Frequencies above the Nyquist frequency were folded to where they alias."
    if steps.motion_low_pass:
        yield "Where the band reached the Nyquist frequency, the filter was a low-pass at its lower end."
    if settings.head_radius and steps.displacement:
        yield (
            "Framewise displacement (Power et al., 2012) was computed for a head radius of "
            f"{settings.head_radius:g} mm."
        )


def _dropping(settings: Settings, steps: Steps) -> Iterator[str]:
    if settings.dummy_scans == "auto":
        if steps.dummies:
            yield "Volumes that preprocessing had flagged as not in steady state were dropped."
    elif settings.dummy_scans == 1:
        yield "The first volume was dropped."
    elif settings.dummy_scans:
        yield f"The first {settings.dummy_scans} volumes were dropped."
    yield from _censoring(settings, steps)
    if settings.min_time:
        yield f"Runs with less than {settings.min_time:g} s left were excluded."
    if settings.max_time:
        yield f"Of what was kept of each run, at most the first {settings.max_time:g} s were used."


def _censoring(settings: Settings, steps: Steps) -> Iterator[str]:
    rules = []
    details = ""
    if settings.fd_limit < math.inf:
        rules.append(f"framewise displacement above {settings.fd_limit:g} mm")
        details = " (Power et al., 2012)"
    if settings.dvars_limit < math.inf:
        rules.append(f"standardised DVARS above {settings.dvars_limit:g}")
    if settings.strategy.shortest_stretch > 1:
        details += f", as were remaining stretches of fewer than {settings.strategy.shortest_stretch} volumes"
    if rules and steps.censored:
        yield f"Volumes with {joined(rules, 'or')} were censored{details}."
    elif rules:
        yield f"No volume of the analysed data had {joined(rules, 'or')}, so none was censored for that."


def _filtering(settings: Settings, steps: Steps, regressors: list[str]) -> Iterator[str]:
    if not settings.filtered:
        return
    signals = "Signals and regressors" if regressors else "Signals"
    scale = settings.wavelet_scale
    if scale:
        yield (
            f"{signals} were replaced by their maximal-overlap wavelet coefficients at scale {scale} (8-tap least "
            f"asymmetric wavelet; 1/({2 ** (scale + 1)} TR) to 1/({2**scale} TR) Hz; Percival and Walden, 2000), "
            "without boundary coefficients."
        )
    else:
        band = []
        if settings.high_pass:
            band.append(f"high-pass at {settings.high_pass:g} Hz")
        if settings.low_pass:
            band.append(f"low-pass at {settings.low_pass:g} Hz")
        yield (
            f"{signals} were filtered forwards and backwards (Butterworth, order {BUTTERWORTH_ORDER}; {joined(band)})."
        )
    if steps.censored or any(case.volumes for case in steps.cases if case.verdict == REPAIRED):
        yield "Censored volumes were interpolated linearly for this step, and dropped after it."


def _regressors(settings: Settings, steps: Steps) -> Iterator[str]:
    """Phrases, and not sentences."""
    if settings.confounds:
        yield f"the confounds {', '.join(settings.confounds)}"
    else:
        strategy = settings.strategy
        yield from _columns_in_words(strategy.columns)
        if strategy.compcor:
            yield _COMPCOR[strategy.compcor]
        if strategy.cosines and steps.cosines:
            yield "the discrete cosine terms of the confounds table"
    if settings.extra_confounds:
        yield f"further regressors ({listing(sorted(steps.extra_confounds), 12)})"


def _columns_in_words(columns: Sequence[str]) -> Iterator[str]:
    if MOTION[0] in columns:
        yield "the six motion parameters" + _expansions(MOTION[0], columns)
    for expansions in (_EXPANSIONS, ""):
        signals = [
            name
            for column, name in _SIGNALS.items()
            if column in columns and _expansions(column, columns) == expansions
        ]
        if signals:
            noun = "signals" if len(signals) > 1 else "signal"
            yield f"the mean {joined(signals)} {noun}{expansions}"
    if "linear_trend" in columns:
        yield "a linear trend"


def _expansions(column: str, columns: Sequence[str]) -> str:
    if f"{column}_power2" in columns:
        return _EXPANSIONS
    if f"{column}_derivative1" in columns:
        return " with their derivatives"
    return ""


def _regression(steps: Steps, regressors: list[str]) -> str:
    each = "Each voxel's"
    if steps.series:
        each = "Each voxel's or region's" if steps.images else "Each region's"
    if regressors:
        return f"{each} signal was regressed on {joined([*regressors, 'a constant'])}, and the residuals were kept."
    if steps.series or steps.source_steps:
        return f"{each} mean was subtracted, and no further confounds were removed."
    return f"{each} mean was subtracted, and no confounds were removed."


def _estimation(settings: Settings, steps: Steps) -> Iterator[str]:
    if steps.images:
        yield from _clustering(settings, steps)
    if steps.series:
        opening = "For the runs that were time series, the" if steps.images else "The"
        yield f"{opening} connectivity of two regions is the Pearson correlation of their time series (regional)."


def _clustering(settings: Settings, steps: Steps) -> Iterator[str]:
    sentence = "In the images, voxels that were " if steps.series else "Voxels that were "
    if steps.masked_images and steps.unmasked_images:
        sentence += "outside the brain mask (where a run had one), "
    elif steps.masked_images:
        sentence += "outside the brain mask, "
    sentence += "constant or not finite were left out"
    if settings.min_coverage:
        sentence += f", as were regions with less than {settings.min_coverage * 100:g}% of their voxels left"
    yield f"{sentence}."

    height = "the region's largest voxel-to-voxel distance"
    if not isinstance(settings.cut_height, str):
        height = f"a height of {settings.cut_height:g}"
    elif settings.cut_height != "max":
        height = f"{multiple_of_max(settings.cut_height):g} times {height}"
    yield (
        "In each region, voxels were clustered by Ward's linkage (Ward, 1963) on the distance √(2 − 2r), and the tree "
        f"was cut at {height}. The connectivity of two regions was estimated in three ways: as the mean Pearson "
        "correlation between their clusters' average signals (clustered; Lbath et al., 2024), as the correlation of "
        "their own average signals (regional), and as the mean correlation between their voxels (voxelwise)."
    )


def _segments(steps: Steps) -> Iterator[str]:
    segments = []
    if any(results.halves for results in steps.further_results):
        segments.append("each half")
    durations = {seconds for results in steps.further_results for seconds in results.durations}
    if durations:
        segments.append(f"the first {joined(f'{seconds:g}' for seconds in sorted(durations))} s")
    if segments:
        treated = "denoised and clustered"
        if steps.series:
            treated = "denoised and, for an image, clustered" if steps.images else "denoised"
        yield (
            f"Connectomes were also computed from {' and from '.join(segments)} of a run's kept volumes, each segment "
            f"being {treated} alone."
        )
    if steps.cosines and (segments or steps.cut_short):
        yield "A segment had the discrete cosines of a scan of its own length."


def _networks(steps: Steps) -> Iterator[str]:
    if any(results.uncertainty for results in steps.further_results):
        yield (
            "Each edge's standard error (by the delta method) and two-sided p-value (Student's t) use effective "
            "degrees of freedom, estimated from the two regions' spectra and the run's denoising. They do not allow "
            "for regressors that another program removed before."
        )
    thresholds = sorted({results.threshold for results in steps.further_results})
    rules = [_KEPT_EDGES[kind].format(value) for kind, value in thresholds if kind]
    if rules:
        yield f"Binary networks keep {' or, in other runs, '.join(rules)}."
    if len(steps.further_results) > 1:
        yield "Not every run has all of these further results."

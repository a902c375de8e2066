"""The methods text of logs/CITATION.md and the reports, made from the settings and from what was really done."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_clustcorr._atlases.catalogue import AtlasCredits
from bids_clustcorr._denoising.confounds import MOTION_FILTER_ORDER, aliased_band, is_low_pass
from bids_clustcorr._denoising.filters import BUTTERWORTH_ORDER
from bids_clustcorr._errors import DataError
from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.files import json_text, locked, read_own_json, remove, write_if_changed
from bids_clustcorr._outputs.folder import read_analysis, stored_analysis
from bids_clustcorr._outputs.records import AtlasEntry, Record, read_records
from bids_clustcorr._settings import MOTION, Settings, multiple_of_max
from bids_clustcorr._version import __version__
from bids_clustcorr._wording import joined, listing

REFERENCES = {
    "Behzadi et al., 2007": "Behzadi Y, Restom K, Liau J, Liu TT (2007). A component based noise correction method "
    "(CompCor) for BOLD and "
    "perfusion based fMRI. NeuroImage 37(1), 90–101.",
    "Benjamini and Hochberg, 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a "
    "practical and powerful approach to "
    "multiple testing. Journal of the Royal Statistical Society B 57(1), 289–300.",
    "Bridgeford et al., 2021": "Bridgeford EW, Wang S, Wang Z, et al. (2021). Eliminating accidental deviations to "
    "minimize generalization error "
    "and maximize replicability: applications in connectomics and genomics. PLoS Computational Biology 17(9), "
    "e1009279.",
    "Dice, 1945": "Dice LR (1945). Measures of the amount of ecologic association between species. Ecology 26(3), "
    "297–302.",
    "Fair et al., 2020": "Fair DA, Miranda-Dominguez O, Snyder AZ, et al. (2020). Correction of respiratory artifacts "
    "in MRI head motion "
    "estimates. NeuroImage 208, 116400.",
    "Finn et al., 2015": "Finn ES, Shen X, Scheinost D, et al. (2015). Functional connectome fingerprinting: "
    "identifying individuals using "
    "patterns of brain connectivity. Nature Neuroscience 18(11), 1664–1671.",
    "Henderson, 1953": "Henderson CR (1953). Estimation of variance and covariance components. "
    "Biometrics 9(2), 226–252.",
    "Lbath et al., 2024": "Lbath H, Petersen A, Meiring W, Achard S (2024). Clustering-Based Inter-Regional "
    "Correlation Estimation. "
    "Computational Statistics & Data Analysis 191.",
    "Lin, 1989": "Lin LI (1989). A concordance correlation coefficient to evaluate reproducibility. Biometrics 45(1), "
    "255–268.",
    "Percival and Walden, 2000": "Percival DB, Walden AT (2000). Wavelet Methods for Time Series Analysis. Cambridge "
    "University Press.",
    "Power et al., 2012": "Power JD, Barnes KA, Snyder AZ, Schlaggar BL, Petersen SE (2012). Spurious but systematic "
    "correlations in "
    "functional connectivity MRI networks arise from subject motion. NeuroImage 59(3), 2142–2154.",
    "Shou et al., 2013": "Shou H, Eloyan A, Lee S, et al. (2013). Quantifying the reliability of image replication "
    "studies: the image intraclass correlation coefficient (I2C2). Cognitive, Affective, & Behavioral Neuroscience "
    "13(4), 714–724.",
    "Shrout and Fleiss, 1979": "Shrout PE, Fleiss JL (1979). Intraclass correlations: uses in assessing rater "
    "reliability. Psychological "
    "Bulletin 86(2), 420–428.",
    "Ward, 1963": "Ward JH (1963). Hierarchical grouping to optimize an objective function. Journal of the American "
    "Statistical "
    "Association 58(301), 236–244.",
}
_KEPT_EDGES = {
    "density": "the highest edges, to a density of {}",
    "fdr": "the positive edges that pass a false discovery rate of {} (Benjamini and Hochberg, 1995)",
    "r": "the edges above r = {}",
}

_COMPCOR = "the anatomical CompCor components of the combined white-matter and CSF mask (Behzadi et al., 2007)"
_SIGNALS = {"white_matter": "white-matter", "csf": "CSF", "global_signal": "global"}
_EXPANSIONS = " with their derivatives, squares and squared derivatives"


@dataclass(frozen=True)
class StepsDone:
    steps: frozenset[str]  # those that any of the runs had, as "mask" or "threshold:r=0.3"
    atlases: dict[str, AtlasEntry]  # by label

    def values(self, kind: str) -> list[str]:
        return sorted(step.partition(":")[2] for step in self.steps if step.startswith(f"{kind}:"))


def update_citation(root: Path, participants: Sequence[str] = (), group_paragraph: str | None = None) -> None:
    """Take in what these participants' results now say, and the group level's paragraph if one is given.

    Who had which step is kept in logs/methods.json, so that a job need not read the results of all the others.
    """
    with locked(root):
        if (analysis := read_analysis(root)) is None:
            return
        known = _read_known(root)
        if known is None:
            known, participants = {"Steps": {}, "Atlases": {}, "Group": ""}, names.participants_in(root)
        others = set(names.participants_in(root)) - set(participants)
        had_by = {step: others.intersection(labels.split()) for step, labels in known["Steps"].items()}
        for participant in participants:
            with suppress(DataError):  # the group level names a damaged result
                work = steps_done(read_records(root, [participant]))
                known["Atlases"] |= {label: atlas.to_json() for label, atlas in work.atlases.items()}
                for step in work.steps:
                    had_by.setdefault(step, set()).add(participant)
        known["Steps"] = {step: " ".join(sorted(had_by[step])) for step in sorted(had_by) if had_by[step]}
        known["Atlases"] = {k: v for k, v in sorted(known["Atlases"].items()) if f"atlas:{k}" in known["Steps"]}
        if group_paragraph is not None or not (root / names.GROUP).exists():
            known["Group"] = group_paragraph or ""
        write_if_changed(root / names.METHODS, json_text(known | {"FormatVersion": names.FORMAT_VERSION}))
        atlases = {label: AtlasEntry.from_json(atlas) for label, atlas in known["Atlases"].items()}
        work = StepsDone(frozenset(known["Steps"]), atlases)
        if work.atlases:
            write_if_changed(
                root / names.CITATION,
                _page(methods_of(analysis.settings, work, analysis.pipelines), known["Group"], work),
            )
        else:
            remove([root / names.CITATION])


def _read_known(root: Path) -> dict[str, Any] | None:
    with suppress(DataError, KeyError):
        content = read_own_json(root / names.METHODS)
        return {key: content[key] for key in ("Steps", "Atlases", "Group")}
    return None


def _page(participant_paragraph: str, group_paragraph: str, work: StepsDone) -> str:
    text = "\n\n".join(filter(None, [participant_paragraph, group_paragraph]))
    uncited = [label for label, atlas in work.atlases.items() if not atlas.credits.citation]
    others = f" and the source of {', '.join(uncited)}" if uncited else ""
    return (
        f"# Methods\n\n{text}\n\nThis text is generated from what was done in this folder, and may be reused freely. "
        f"Please also cite the preprocessing{others}.\n\n# References\n\n"
        + "\n\n".join(references_of(text, work))
        + "\n"
    )


def participant_methods(settings: Settings, records: Sequence[Record]) -> str:
    analysis = stored_analysis(records[0].paths.root) if records else None
    return methods_of(settings, steps_done(records), analysis.pipelines if analysis else ())


def references_of(text: str, work: StepsDone) -> list[str]:
    """The works that a text cites, and those of the atlases."""
    of_atlases = (line for atlas in work.atlases.values() for line in (atlas.credits.citation or "").splitlines())
    return sorted({*references_in(text), *of_atlases})


def methods_of(settings: Settings, work: StepsDone, pipelines: Sequence[str]) -> str:
    named = joined([f"{label} ({_size(atlas)})" for label, atlas in work.atlases.items()])
    height = "the region's largest voxel-to-voxel distance"
    if not isinstance(settings.cut_height, str):
        height = f"a height of {settings.cut_height:g}"
    elif settings.cut_height != "max":
        height = f"{multiple_of_max(settings.cut_height):g} times {height}"
    coverage = f", as were regions with less than {settings.min_coverage * 100:g}% of their voxels left"
    mask = ""
    if "mask" in work.steps:
        mask = (
            "outside the brain mask (where a run had one), " if "no mask" in work.steps else "outside the brain mask, "
        )
    regressors = _regressors(settings, work)
    signal, further = ("region's", "further ") if "series" in work.steps else ("voxel's", "")
    estimation = [
        f"Voxels that were {mask}constant or not finite were left out{coverage if settings.min_coverage else ''}.",
        "In each region, voxels were clustered by Ward's linkage (Ward, 1963) on the distance √(2 − 2r), and the tree "
        f"was cut at {height}.",
        "The connectivity of two regions is the mean Pearson correlation between their clusters' average "
        "signals (clustered; Lbath et al., 2024). The correlation of the regions' average signals (regional) and "
        "the mean correlation between their voxels (voxelwise) were computed for comparison.",
    ]
    if "series" in work.steps:
        estimation = ["The connectivity of two regions is the Pearson correlation of their time series (regional)."]
    sentences = [
        f"Functional connectomes were computed with bids-clustcorr {__version__}, on the "
        f"{'atlases' if len(work.atlases) > 1 else 'atlas'} {named}.",
        *_source(work, pipelines),
        *_motion(settings, work),
        *_dropping(settings, work),
        *_filtering(settings, work, bool(regressors)),
        f"Each {signal} signal was regressed on {joined([*regressors, 'a constant'])}, and the residuals were kept."
        if regressors
        else f"Each {signal} mean was subtracted, and no {further}confounds were removed.",
        *estimation,
        *_optional_outputs(work),
    ]
    return " ".join(sentences)


def _source(work: StepsDone, pipelines: Sequence[str]) -> list[str]:
    sentences = [f"The input was the output of {joined(list(pipelines))}."] if pipelines else []
    if "series" in work.steps:
        told = work.values("source")
        sentences.append(
            f"The runs were regional mean time series, which by their sidecars had undergone {joined(told)}."
            if told
            else "The runs were regional mean time series, whose sidecars do not say how they were denoised."
        )
    if "marked" in work.steps:
        sentences.append("Volumes that were empty, or that the source had censored or interpolated, were left out.")
    return sentences


def _size(atlas: AtlasEntry) -> str:
    return "each participant's own" if atlas.credits.is_individual else f"{atlas.n_regions} regions"


def _motion(settings: Settings, work: StepsDone) -> list[str]:
    sentences = []
    if formats := work.values("motion"):
        sentences.append(f"Motion parameters were read in the order and the units of {joined(formats)}.")
    if "motion filter" in work.steps:
        low, high = settings.motion_filter
        sentences.append(
            "Breathing was removed from the motion parameters, before anything was derived from them, with a band-stop "
            f"filter from {low:g} to {high:g} breaths a minute (Butterworth, order {MOTION_FILTER_ORDER}, forwards and "
            "backwards; after Fair et al., 2020)."
        )
    if "folding" in work.steps:
        sentences.append("Frequencies above the Nyquist frequency were folded to where they alias.")
    if "motion low-pass" in work.steps:
        sentences.append("Where the band reached the Nyquist frequency, the filter was a low-pass at its lower end.")
    if settings.head_radius and "displacement" in work.steps:
        radius = f"a head radius of {settings.head_radius:g} mm"
        sentences.append(f"Framewise displacement (Power et al., 2012) was computed for {radius}.")
    return sentences


def _optional_outputs(work: StepsDone) -> list[str]:
    sentences = []
    lengths = sorted(work.values("first"), key=float)
    segments = ["each half"] if "halves" in work.steps else []
    if lengths:
        segments.append(f"the first {joined(lengths)} s")
    if segments:
        sentences.append(
            f"Connectomes were also computed from {' and from '.join(segments)} of a run's kept volumes, each segment "
            + ("being denoised alone." if "series" in work.steps else "being denoised and clustered alone.")
        )
    if (segments or "cut short" in work.steps) and "cosines" in work.steps:
        sentences.append("A segment had the discrete cosines of a scan of its own length.")
    if "uncertainty" in work.steps:
        sentences.append(
            "Each edge's standard error (by the delta method) and two-sided p-value (Student's t) use effective "
            "degrees of freedom, estimated from the two regions' spectra and the run's denoising. They do not allow "
            "for regressors that another program removed before."
        )
    if rules := [_KEPT_EDGES[kind].format(value) for kind, value in (t.split("=") for t in work.values("threshold"))]:
        sentences.append(f"Binary networks keep {' or, in other runs, '.join(rules)}.")
    if len(work.values("extras")) > 1:
        sentences.append("Not every run has all of these further results.")
    return sentences


def _dropping(settings: Settings, work: StepsDone) -> list[str]:
    sentences = []
    if settings.dummy_scans == "auto" and "dummies" in work.steps:
        sentences.append("Volumes that preprocessing had flagged as not in steady state were dropped.")
    elif settings.dummy_scans not in ("auto", 0):
        first = "volume was" if settings.dummy_scans == 1 else f"{settings.dummy_scans} volumes were"
        sentences.append(f"The first {first} dropped.")
    limits = {"framewise displacement above {:g} mm": settings.fd_limit}
    limits["standardised DVARS above {:g}"] = settings.dvars_limit
    if rules := [rule.format(limit) for rule, limit in limits.items() if limit < math.inf]:
        shortest = settings.strategy.shortest_stretch
        stretches = f", as were remaining stretches of fewer than {shortest} volumes" if shortest > 1 else ""
        cited = " (Power et al., 2012)" if settings.fd_limit < math.inf else ""
        sentences.append(
            f"Volumes with {' or '.join(rules)} were censored{cited}{stretches}."
            if "censoring" in work.steps
            else f"No volume of the analysed data had {' or '.join(rules)}, so none was censored."
        )
    if "empty" in work.steps:
        sentences.append("Volumes that were zero throughout were censored.")
    if settings.min_time:
        sentences.append(f"Runs with less than {settings.min_time:g} s left were excluded.")
    if settings.max_time:
        sentences.append(f"Of what was kept of each run, at most the first {settings.max_time:g} s were used.")
    return sentences


def _filtering(settings: Settings, work: StepsDone, with_regressors: bool) -> list[str]:
    if scale := settings.wavelet_scale:
        step = (
            f"replaced by their maximal-overlap wavelet coefficients at scale {scale} (8-tap least asymmetric "
            f"wavelet; 1/({2 ** (scale + 1)} TR) to 1/({2**scale} TR) Hz; Percival and Walden, 2000), without "
            f"boundary coefficients"
        )
    elif settings.filtered:
        cut_offs = {"high-pass": settings.high_pass, "low-pass": settings.low_pass}
        band = joined([f"{kind} at {hz:g} Hz" for kind, hz in cut_offs.items() if hz])
        step = f"filtered forwards and backwards (Butterworth, order {BUTTERWORTH_ORDER}; {band})"
    else:
        return []
    sentences = [f"Signals and regressors were {step}." if with_regressors else f"Signals were {step}."]
    if "censoring" in work.steps:
        sentences.append("Censored volumes were interpolated linearly for this step, and dropped after it.")
    return sentences


def _regressors(settings: Settings, work: StepsDone) -> list[str]:
    extra = [f"further regressors ({listing(work.values('extra'), 12)})"] if settings.extra_confounds else []
    if settings.confounds:
        return [f"the confounds {', '.join(settings.confounds)}", *extra]
    strategy, parts = settings.strategy, []

    def expansions(column: str) -> str:
        if f"{column}_power2" in strategy.columns:
            return _EXPANSIONS
        return " with their derivatives" if f"{column}_derivative1" in strategy.columns else ""

    if MOTION[0] in strategy.columns:
        parts.append("the six motion parameters" + expansions(MOTION[0]))
    for expanded in (_EXPANSIONS, ""):
        if words := [w for c, w in _SIGNALS.items() if c in strategy.columns and expansions(c) == expanded]:
            parts.append(f"the mean {joined(words)} {'signals' if len(words) > 1 else 'signal'}{expanded}")
    optional = {
        "a linear trend": "linear_trend" in strategy.columns,
        _COMPCOR: strategy.compcor == "combined",
        "up to five anatomical CompCor components each of white matter and CSF (Behzadi et al., 2007)": strategy.compcor
        == "tissues",
        "the discrete cosine terms of the confounds table": strategy.cosines and "cosines" in work.steps,
    }
    return parts + [words for words, present in optional.items() if present] + extra


def steps_done(records: Iterable[Record]) -> StepsDone:
    steps: set[str] = set()
    atlases: dict[str, AtlasEntry] = {}
    for record in records:
        if record.reason is None:
            label, credits = record.paths.entities["atlas"], record.atlas.credits
            steps |= {f"atlas:{label}", *_steps(record)}
            credits = AtlasCredits(citation=credits.citation, is_individual=credits.is_individual)
            atlases[label] = AtlasEntry(n_regions=len(record.region_names), credits=credits)
    return StepsDone(frozenset(steps), dict(sorted(atlases.items())))


def _steps(record: Record) -> list[str]:
    volumes, band = record.volumes, record.settings.motion_filter
    done = {
        "mask": record.has_mask,
        "no mask": not record.has_mask,
        "dummies": volumes.degrees_lost.get("dummy volumes"),
        "censoring": volumes.degrees_lost.get("censoring"),
        "cut short": volumes.degrees_lost.get("being cut short"),
        "series": not record.has_voxels,
        "marked": volumes.n_marked,
        **{f"source:{step}": True for step in record.source_steps or ()},
        "cosines": record.n_cosines,
        "empty": any(warning.cause == "empty_volumes" for warning in record.warnings),
        **{f"extra:{name}": True for name in record.extra_confounds or ()},
        f"motion:{volumes.motion_format}": volumes.motion_format,
        "displacement": not math.isnan(volumes.mean_fd),
    }
    if band and done["displacement"] and volumes.tr:
        done["motion filter"] = True
        done["folding"] = band[1] / 60 > 0.5 / volumes.tr
        done["motion low-pass"] = is_low_pass(aliased_band(band[0] / 60, band[1] / 60, volumes.tr), volumes.tr)
    outputs = record.optional_outputs
    optional = {f"first:{s.seconds:g}" if s.seconds else "halves" for s in record.segments if record.has_segments([s])}
    if outputs.save_uncertainty:
        optional.add("uncertainty")
    if outputs.threshold:
        optional.add(f"threshold:{outputs.threshold}")
    return [*(step for step, was in done.items() if was), *optional, f"extras:{','.join(sorted(optional))}"]


def references_in(text: str) -> list[str]:
    return [reference for key, reference in REFERENCES.items() if key in text]

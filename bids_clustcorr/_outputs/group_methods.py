"""The group level's paragraph of the methods text."""

from collections import Counter
from collections.abc import Iterator, Sequence

import pandas as pd

from bids_clustcorr._findings import WITHHOLD_PART, Finding
from bids_clustcorr._outputs.group_results import GroupResult, whole_table
from bids_clustcorr._outputs.group_sentences import runs_by_cause
from bids_clustcorr._outputs.repeat_words import HALVES_OVERESTIMATE
from bids_clustcorr._reliability.alignment import GAP
from bids_clustcorr._reliability.edgewise import N_PERMUTATIONS
from bids_clustcorr._reliability.intervals import FEW_EDGES
from bids_clustcorr._wording import counted, joined


def group_methods(
    results: Sequence[GroupResult], seed: int, selection: str | None, interventions: Sequence[str]
) -> str:
    """The paragraph tells of a measure only if some sample has a value for it."""
    is_measured = whole_table(results, "summary").notna().any()
    sentences = [
        selection or "",
        *_sample(results),
        *_leading(results),
        *_reliability(results, is_measured),
        *_further_measures(results, is_measured, seed),
        *interventions,
    ]
    return " ".join(sentences).lstrip()


def group_interventions(results: Sequence[GroupResult], warnings: Sequence[Finding]) -> list[str]:
    """What the group's own findings have withheld, and which of them were accepted, with a count for each cause."""
    findings = [*warnings, *(caution for result in results for caution in result.cautions)]
    withholding = Counter(
        (each.cause, each.action) for each in findings if each.acts and each.consequence is WITHHOLD_PART
    )
    accepted = Counter(each.cause for each in findings if each.is_accepted)
    sentences = []
    for (cause, action), n in withholding.items():
        sentences.append(
            f"Group measures were withheld because of the check {cause} ({counted(n, 'finding')}). {action}"
        )
    for cause, n in accepted.items():
        sentences.append(f"The check {cause} ({counted(n, 'finding')}) was overruled with --accept.")
    return sentences


def _sample(results: Sequence[GroupResult]) -> Iterator[str]:
    """Who was analysed, what was left out, and how repeats were formed. A run counts once, whatever its atlases."""
    unit = results[0].unit.one
    runs = whole_table(results, "runs")
    used = runs[runs.included]
    n_sessions = len(used.drop_duplicates(["participant_id", "session"]))
    yield (
        f"The analysis covered {counted(used.run.nunique(), 'run')} from {counted(n_sessions, 'session')} of "
        f"{counted(used.participant_id.nunique(), 'participant')}."
    )
    unused = runs[~runs.run.isin(used.run)].drop_duplicates("run", keep="last")
    if len(unused):
        yield f"It left out {runs_by_cause(unused)}."

    n_repeats = sum(len(result.repeats.participants) for result in results)
    if unit in ("session", "task") and len(used) > n_repeats:
        yield f"A {unit}'s matrix is the Fisher-z mean of its runs' matrices, weighted by volumes kept."
    if unit == "half":
        yield (
            "The repeats were each participant's first and second halves: the Fisher-z means, weighted by volumes "
            f"kept, of that half of all their runs. {HALVES_OVERESTIMATE}"
        )
    records = [record for result in results for record in result.records if not record.reason]
    if any(record.atlas.credits.is_individual for record in records):
        yield "Each participant's own regions were matched with the others' by label value."
    yield "The group's connectome is the Fisher-z mean over participants."


def _leading(results: Sequence[GroupResult]) -> Iterator[str]:
    leading = {result.name: result.main_estimator for result in results if len(result.estimators) > 1}
    if len(set(leading.values())) > 1:
        yield f"The main estimator was {joined(f'{estimator} for {name}' for name, estimator in leading.items())}."
    elif leading:
        yield f"The main estimator was {next(iter(leading.values()))}."


def _reliability(results: Sequence[GroupResult], is_measured: pd.Series) -> Iterator[str]:
    unit = results[0].unit
    if is_measured.ccc_mean:
        subject = "Split-half reliability" if unit.one == "half" else "Reproducibility"
        sentence = (
            f"{subject} is Lin's concordance correlation coefficient (CCC; Lin, 1989) between the edges of two "
            f"{unit.several} of a participant"
        )
        if whole_table(results, "participants").n_repeats.max() > 2:
            sentence += f", averaged over all pairs of {unit.several}"
        yield f"{sentence}."
    if is_measured.ccc_between:
        yield f"Its baseline is the CCC between different {unit.several} of different participants."
    if is_measured.identification_accuracy:
        yield (
            f"Identification matches each {unit.one} to the participant whose other {unit.one} correlates best with "
            "it (Finn et al., 2015)."
        )
    if is_measured.discriminability:
        yield (
            "Discriminability is the probability that a scan is nearer to another of the same participant than to "
            "one of someone else (Bridgeford et al., 2021)."
        )
    if not is_measured.icc21_mean:
        if is_measured.icc11_mean:
            yield "ICC(1,1) was computed for each edge (Shrout and Fleiss, 1979)."
        return
    yield (
        "ICC(1,1), ICC(2,1) (agreement) and ICC(3,1) (consistency) were computed for each edge (Shrout and Fleiss, "
        "1979), and I2C2 for all edges together (Shou et al., 2013)."
    )
    yield (
        "Each edge's ICC(2,1) has a 95% interval (McGraw and Wong, 1996), and was called poor below 0.4, fair below "
        "0.6, good below 0.75 and otherwise excellent (Cicchetti, 1994). Its smallest detectable change is 1.96 times "
        "the square root of twice its variance within participants."
    )
    if any(GAP in result.repeats.aligned for result in results):
        yield (
            f"Not every participant has every {unit.one}, so variances were estimated from all that there are by "
            "method III of Henderson (Henderson, 1953)."
        )
    if not all(result.repeats.by_label for result in results):
        yield f"Each participant's {unit.several} were aligned with the others' in the order of their labels."


def _further_measures(results: Sequence[GroupResult], is_measured: pd.Series, seed: int) -> Iterator[str]:
    def measured(table: str, column: str) -> pd.DataFrame:
        return whole_table(results, table).dropna(subset=column)

    variables = whole_table(results, "subgroups").variable.unique()
    if len(variables):
        yield (
            f"The measures were also taken within each level of {joined(variables)}, and each level was compared with "
            "the others by Welch's interval."
        )
    if len(measured("subgroups", "neighbour_r")):
        yield "The correlation between neighbouring voxels was compared between levels, with Bonferroni's correction."
    if len(measured("homogeneity", "heterogeneity")):
        yield (
            "A region's heterogeneity is the mean correlation of its voxels within clusters, less that within the "
            "whole region."
        )
    if len(measured("networks", "r_mean")):
        yield "Edges were averaged within and between the atlas's networks."
    if len(measured("networks", "icc21_of_mean")):
        yield "ICC(2,1) was also computed for each of these averages."
    if len(whole_table(results, "planning")):
        yield (
            "The mean ICC(2,1) of regional was projected to other lengths and numbers of sessions, from the share of "
            "the variance within participants that lies between the halves of a run, or between a session's runs."
        )
    densities = [f"{100 * density:g}%" for density in sorted(set(measured("overlap", "dice_mean").density))]
    if densities:
        yield (
            f"The networks of the highest edges (densities: {', '.join(densities)}) were compared between "
            f"{results[0].unit.several} by Dice's coefficient (Dice, 1945)."
        )
    if is_measured.motion_r_median_abs:
        sentence = "Each edge was correlated with mean framewise displacement across participants (QC-FC)"
        if is_measured.motion_distance_r:
            sentence += ", and these correlations with the edges' lengths between centroids"
        yield f"{sentence}. Chance was judged from {N_PERMUTATIONS:,} permutations of motion (seed {seed})."
    lengths = [f"{seconds:g} s" for seconds in sorted(set(measured("durations", "ccc_mean").seconds))]
    if lengths:
        yield (
            f"Reliability was also measured on the start of each run ({', '.join(lengths)}), with the same runs at "
            "every length."
        )
    if len(measured("comparison", "ccc_mean")):
        yield "Analyses with other settings were compared on the runs that they all share, paired by participant."
    if is_measured.ccc_ci_low:
        yield (
            "Intervals are at 95%, from Student's t over participants, and are not corrected for multiple "
            "comparisons. The lower limit of a mean CCC allows for one further participant, whose repeats agree only "
            "as well as different people do."
        )
    if is_measured.icc21_ci_low:
        yield (
            "The intervals of mean ICCs and I2C2 are from the jackknife, centred on the bias-corrected estimate, and "
            "widened where necessary to include the reported one. Their lower limits allow for one further participant "
            "who is three times as noisy as the others."
        )
        n_edges = {
            each.assessed.icc.means["icc21"].n_edges for result in results for each in result.estimators.values()
        }
        if any(0 < n < FEW_EDGES for n in n_edges):
            yield (
                f"With fewer than {FEW_EDGES} edges the jackknife is of arctanh(ICC), and the ICCs of a single edge "
                "have the limits of McGraw and Wong, without that allowance (McGraw and Wong, 1996)."
            )

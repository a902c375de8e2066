"""The group level's paragraph of the methods text."""

import math
from collections import Counter
from collections.abc import Sequence

from bids_clustcorr._messages import Message
from bids_clustcorr._outputs.group_files import GroupResult
from bids_clustcorr._reliability.alignment import GAP
from bids_clustcorr._reliability.edgewise import N_PERMUTATIONS
from bids_clustcorr._wording import counted, joined, listing

_LEFT_OUT = {
    "failed": "that could not be processed",
    "unfinished": "without a finished result",
    "min_time": "with too little usable time",
    "excluded": "on the list of exclusions",
    "max_fd": "with too much head motion",
    "duplicate": "counted under another name",
    "other_variant": "of which another variant was used",
    "no_halves": "without halves",
}


def group_methods(results: Sequence[GroupResult], unit: str, seed: int, selection: str | None) -> str:
    """The group level's paragraph. `unit` is what counts as a repeat: session, run, task or half."""

    def values(table: str, key: str, having: str) -> list[float]:
        rows = (row for result in results for row in result.tables[table] if not math.isnan(row[having]))
        return sorted({row[key] for row in rows})

    def has(column: str, table: str = "summary") -> bool:
        return bool(values(table, column, column))

    retested, units = any(result.repeats.pairs for result in results), plural(unit)
    n_runs = sum(record.reason is None for result in results for record in result.records)
    averaged = unit in ("session", "task") and n_runs > sum(len(result.repeats.participants) for result in results)
    several = any(len(pairs) > 1 for result in results for pairs in result.repeats.pairs.values())
    densities = listing((f"{100 * d:g}%" for d in values("overlap", "density", "dice_mean")), 99)
    lengths = listing((f"{s:g} s" for s in values("durations", "seconds", "ccc_mean")), 99)
    by_distance = (
        ", and these correlations with the edges' lengths between centroids" if has("motion_distance_r") else ""
    )
    variables = list(dict.fromkeys(row["variable"] for result in results for row in result.tables["subgroups"]))
    sentences = {
        str(selection): selection,
        _census(results): True,
        f"A {unit}'s matrix is the Fisher-z mean of its runs' matrices, weighted by volumes kept.": averaged,
        "The repeats were each participant's first and second halves: the Fisher-z means, weighted by volumes kept, "
        f"of that half of all their runs. {Message('halves_overestimate')}": unit == "half",
        "Each participant's own regions were matched with the others' by label value.": _has_own_atlases(results),
        "The group's connectome is the Fisher-z mean over participants.": True,
        f"{'Split-half reliability' if unit == 'half' else 'Reproducibility'} is Lin's concordance correlation "
        f"coefficient (CCC; Lin, 1989) between the edges of two {units} of a participant"
        f"{f', averaged over all pairs of {units}' if several else ''}.": has("ccc_mean"),
        f"Its baseline is the CCC between different {units} of different participants.": has("ccc_between"),
        f"Identification matches each {unit} to the participant whose other {unit} correlates best with it "
        "(Finn et al., 2015).": has("identification_accuracy"),
        "Discriminability is the probability that a scan is nearer to another of the same participant than to one "
        "of someone else (Bridgeford et al., 2021).": has("discriminability"),
        "ICC(1,1), ICC(2,1) (agreement) and ICC(3,1) (consistency) were computed for each edge (Shrout and Fleiss, "
        "1979), and I2C2 for all edges together (Shou et al., 2013).": has("icc21_mean"),
        f"Not every participant has every {unit}, so variances were estimated from all that there are by method III of "
        "Henderson (Henderson, 1953).": has("icc21_mean") and any((r.repeats.aligned == GAP).any() for r in results),
        f"Each participant's {units} were aligned with the others' in the order of their labels.": has("icc21_mean")
        and not all(result.repeats.by_label for result in results),
        f"The measures were also taken within each level of {joined(variables)}, and each level was compared with the "
        "others by Welch's interval.": variables,
        "A region's heterogeneity is the mean correlation of its voxels within clusters, less that within the whole "
        "region.": has("heterogeneity", "homogeneity"),
        "Edges were averaged within and between the atlas's networks.": has("r_mean", "networks"),
        f"The networks of the highest edges (densities: {densities}) were compared between {units} by Dice's "
        "coefficient (Dice, 1945).": has("dice_mean", "overlap"),
        f"Each edge was correlated with mean framewise displacement across participants (QC-FC){by_distance}. "
        f"Chance was judged from {N_PERMUTATIONS:,} permutations of motion (seed {seed}).": retested
        and has("motion_r_median_abs"),
        f"Reliability was also measured on the start of each run ({lengths}), with the same runs at every length.": has(
            "ccc_mean", "durations"
        ),
        "Analyses with other settings were compared on the runs that they all share, paired by participant.": has(
            "ccc_mean", "comparison"
        ),
        "Intervals are at 95%, from Student's t over participants, and are not corrected for multiple comparisons. "
        "Those of mean ICCs and I2C2 are from the jackknife, centred on the bias-corrected estimate, and widened "
        "where necessary to include the reported one.": has("ccc_ci_low"),
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def plural(unit: str) -> str:
    return "halves" if unit == "half" else f"{unit}s"


def _has_own_atlases(results: Sequence[GroupResult]) -> bool:
    return any(r.atlas.credits.is_individual for result in results for r in result.records if not r.reason)


def _census(results: Sequence[GroupResult]) -> str:
    """Who was analysed, and what was left out. A run counts once, however many atlases it has."""
    rows = [row for result in results for row in result.tables["runs"]]
    used = [row for row in rows if not row["cause"]]
    runs = {row["run"] for row in used}
    sessions = counted(len({(row["participant_id"], row["session"]) for row in used}), "session")
    participants = counted(len({row["participant_id"] for row in used}), "participant")
    sentence = f"The analysis covered {counted(len(runs), 'run')} from {sessions} of {participants}."
    causes = Counter({row["run"]: row["cause"] for row in rows if row["run"] not in runs}.values())
    left_out = [f"{counted(number, 'run')} {_LEFT_OUT[cause]}" for cause, number in causes.most_common()]
    return f"{sentence} It left out {joined(left_out)}." if left_out else sentence

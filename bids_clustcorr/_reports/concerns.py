"""What the group's report asks its reader to look at: unusual participants, and flagged runs."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pandas as pd

from bids_clustcorr._outputs.group_results import GroupResult
from bids_clustcorr._reliability.qc import without_symptoms
from bids_clustcorr._reports.page import is_known, shown
from bids_clustcorr._reports.participant import flag_in_words, flag_with_value
from bids_clustcorr._reports.places import is_near_baseline
from bids_clustcorr._wording import counted, listing

_NEARLY_ALL = 0.8  # of the runs


def all_flags(runs: pd.DataFrame) -> pd.Series:
    """Each run's flags of both kinds, as one list."""
    return runs["flags"] + runs.comparability_flags


def telling_flags(result: GroupResult) -> pd.Series:
    """Each run's reasons for a look. A CCC is no run's own, and a smoothness that nearly all share is no reason."""
    silent = {"low_ccc"}
    n_smoothed = result.included_runs.comparability_flags.explode().eq("smoothed").sum()
    if n_smoothed >= _NEARLY_ALL * len(result.included_runs):
        silent.add("smoothed")
    return all_flags(result.runs).map(lambda flags: [flag for flag in without_symptoms(flags) if flag not in silent])


def participants_worst_first(result: GroupResult) -> pd.DataFrame:
    """The table of participants by their labels, with those who have no included run, and with `why` to look."""
    examples: dict[str, dict[str, Any]] = defaultdict(dict)  # by participant and flag: a run that has it
    for run in _by_flag(result).to_dict("records"):
        examples[run["participant_id"]][run["flag"]] = run
    table = result.tables["participants"].set_index("participant_id")
    reasons = {}
    for participant, row in table.to_dict("index").items():
        flags = examples[participant]
        sentences = [flag_with_value(flag, flags[flag]) for flag in without_symptoms(flags)]
        if "low_ccc" in row["flags"]:
            sentences.insert(0, _low_ccc(result, row))
        reasons[participant] = " ".join(sentences)
    table = table.assign(why=reasons).reindex(result.runs.participant_id.unique()).fillna({"why": ""})
    table["lacks"] = pd.Series(missed_repeats(result), dtype=object).map(listing)
    table["is_sound"] = table.why == ""
    return table.sort_values([f"ccc_{result.main_estimator}", "is_sound"])


def _low_ccc(result: GroupResult, participant: dict[str, Any]) -> str:
    estimator = result.main_estimator
    measures = result.estimators[estimator].measures
    ccc = participant[f"ccc_{estimator}"]
    baseline = measures["ccc_between"]
    verdict = "is low for this group" if is_known(baseline) else "is low"
    if is_near_baseline(ccc, baseline):
        verdict = "shows that the connectome repeats poorly"
    sentence = f"The {estimator} CCC of {shown(ccc)} {verdict}"
    if is_known(baseline):
        sentence += f": the mean is {shown(measures['ccc_mean'])}, and different people agree at {shown(baseline)}"
    if participant[f"bias_factor_{estimator}"] < participant[f"pearson_r_{estimator}"]:
        sentence += ". The strength of the edges differs more than their pattern"
    return f"{sentence}."


def missed_repeats(result: GroupResult) -> dict[str, list[str]]:
    """The participants who lack some of the study's repeats, with those. Only labels that name visits can tell."""
    repeats = result.repeats
    missed = {}
    if repeats.by_label:
        for participant, rows in repeats.rows.items():
            present = {repeats.labels[row] for row in rows}
            missed[participant] = [label for label in repeats.aligned_labels if label not in present]
    return {participant: labels for participant, labels in missed.items() if labels}


def flag_counts(result: GroupResult) -> Iterator[str]:
    total = counted(len(result.included_runs), "run")
    for flag, n_runs in _by_flag(result).flag.value_counts().items():
        yield f"{flag_in_words(flag)}: {n_runs:,} of {total}."


def _by_flag(result: GroupResult) -> pd.DataFrame:
    """The included runs, with a row for each of their flags."""
    runs = result.runs.assign(flag=telling_flags(result))
    return runs[runs.included].explode("flag", ignore_index=True).dropna(subset="flag")

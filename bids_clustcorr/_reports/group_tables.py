"""The tables of the group's report: its measures, sessions, participants and runs, and the most reliable edges."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from urllib.parse import quote

import pandas as pd

from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.fetching import is_there
from bids_clustcorr._outputs.group_results import GroupResult
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._outputs.sharing import without_folders
from bids_clustcorr._reports.concerns import telling_flags
from bids_clustcorr._reports.page import Column, Link, PageTable, is_known, shown
from bids_clustcorr._reports.participant import RUN_COLUMNS, flag_in_words
from bids_clustcorr._wording import natural_order

_N_BEST_EDGES = 6
_MEASURES = {
    "ccc_mean": "CCC within participants, mean",
    "ccc_variance": "Its variance over participants",
    "pearson_r_mean": "Precision (Pearson r)",
    "bias_factor_mean": "Bias factor",
    "ccc_between": "CCC between participants (the baseline)",
    "identification_accuracy": "Identification accuracy",
    "discriminability": "Discriminability (chance is 0.5)",
    "icc11_mean": "ICC(1,1), mean over edges",
    "icc21_mean": "ICC(2,1), mean over edges",
    "icc31_mean": "ICC(3,1), mean over edges",
    "i2c2": "I2C2",
    "between_variance": "Variance between participants, mean over edges",
    "within_variance": "Variance within participants, mean over edges",
    "sdc_median": "Smallest detectable change in r, median over edges",
    "edge_mean": "Mean edge",
    "motion_r_median_abs": "QC-FC: median |r| of edges with head motion",
    "motion_r_chance_high": "Its upper limit by chance",
    "motion_distance_r": "Distance dependence of QC-FC",
}


def page_table(label: str, columns: Iterable[Column], table: pd.DataFrame, is_sortable: bool = True) -> PageTable:
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    return PageTable.of(label, columns, rows, is_sortable)


def limits_of(column: str) -> list[str]:
    """The columns that hold a measure's interval, if its table has one."""
    name = column.removesuffix("_mean")
    return [f"{name}_ci_low", f"{name}_ci_high"]


def with_interval(row: Mapping[str, float], column: str, form: str = ".3f", words: str = "") -> str:
    """A measure and, in brackets after `words`, its interval. Empty if the measure is not known."""
    if not is_known(row[column]):
        return ""
    text = shown(row[column], form)
    low, high = map(row.get, limits_of(column))
    if is_known(low):
        text += f" ({words}{shown(low, form)} to {shown(high, form)})"
    return text


def table_with_intervals(label: str, columns: Sequence[Column], table: pd.DataFrame) -> PageTable:
    """A short table in which each measure that has an interval shares its cell with it."""
    rows = table.to_dict("records")
    written = []
    for column in columns:
        if limits_of(column.key)[0] in table:
            table = table.assign(**{column.key: [with_interval(row, column.key, column.form) for row in rows]})
            column = Column(column.key, column.heading)
        written.append(column)
    return page_table(label, written, table, is_sortable=False)


def measures_table(result: GroupResult) -> PageTable:
    """A column for each estimator, and a row for each measure that one of them has or that is withheld."""
    summary = result.tables["summary"].set_index("estimator")
    rows = []
    for column, label in _MEASURES.items():
        cells = {}
        for name, each in result.estimators.items():
            cells[name] = with_interval(summary.loc[name], column, ".4f" if column.endswith("variance") else ".3f")
            if column in each.assessed.withheld:
                cells[name] = f"withheld [{each.assessed.withheld[column].cause}]"
        if any(cells.values()):
            rows.append({"measure": label, **cells})
    columns = [Column("measure", "Measure"), *map(Column, result.estimators, result.estimators)]
    return PageTable.of("All measures", columns, rows, is_sortable=False)


def best_edges_table(result: GroupResult) -> PageTable:
    estimator = result.main_estimator
    best = result.edge_table(estimator).dropna(subset="icc21_ci_low").nlargest(_N_BEST_EDGES, "icc21_ci_low")
    columns = [
        Column("edge", "Edge"),
        Column("icc21", f"ICC(2,1), {estimator}", ".2f"),
        Column("sdc", "Detectable change", ".2f"),
    ]
    return table_with_intervals(
        "The most reliable edges", columns, best.assign(edge=best["first"] + " ~ " + best.second)
    )


def sessions_table(result: GroupResult) -> PageTable:
    sessions = result.runs.session.fillna("No session")
    table = result.included_runs.groupby(sessions).agg(
        n_participants=("participant_id", "nunique"),
        n_runs=("run", "size"),
        volumes_kept=("volumes_kept", "mean"),
        mean_fd=("mean_fd", "mean"),
    )
    table = table.reindex(sorted(set(sessions), key=natural_order)).fillna({"n_participants": 0, "n_runs": 0})
    table["n_left_out"] = sessions.value_counts() - table.n_runs
    columns = [
        Column("session", "Session"),
        Column("n_participants", "Participants", ",.0f"),
        Column("n_runs", "Runs used", ",.0f"),
        Column("n_left_out", "Left out", ",.0f"),
        RUN_COLUMNS["volumes_kept"],
        RUN_COLUMNS["mean_fd"],
    ]
    return page_table("Sessions", columns, table.reset_index(names="session"))


def runs_table(root: Path, result: GroupResult) -> PageTable:
    """The runs that are flagged, and then those that are left out."""
    runs = result.runs.assign(record=result.records)
    flagged = telling_flags(result).map(lambda flags: " ".join(f"{flag_in_words(flag)}." for flag in flags))
    # The user's reason may be medical, and the page is made to be shared.
    reasons = runs.reason.mask(runs.cause == "excluded", "It is on the list of exclusions.")
    runs["why"] = flagged.where(runs.included, reasons.map("Left out. {}".format).map(without_folders))
    runs["words"] = runs.run + " " + runs.why  # what a search finds
    runs = runs[runs.why != ""].sort_values("included", ascending=False, kind="stable")
    runs["link"] = [_run_link(root, result, record) for record in runs.record]
    columns = [
        Column("link", "Run"),
        Column("why", "Why"),
        *(RUN_COLUMNS[key] for key in ("mean_fd", "coverage", "intra_region_r", "neighbour_r")),
        Column("voxel_size", "Voxels (mm)"),
    ]
    return page_table("Runs to look at", columns, runs)


def participants_table(root: Path, result: GroupResult, participants: pd.DataFrame) -> PageTable:
    table = participants.fillna({"n_repeats": 0})
    table["link"] = [participant_link(root, participant) for participant in table.index]
    columns = [
        Column("link", "Participant"),
        Column("why", "Why to look"),
        *(Column(f"ccc_{name}", f"CCC, {name}", ".3f") for name in result.estimators),
        Column("n_repeats", result.unit.several.capitalize(), ".0f"),
        Column("lacks", "Lacks"),
        Column("best_match", "Taken for"),
    ]
    return page_table("Participants", columns, table)


def participant_link(root: Path, participant: str) -> Link:
    """To a participant's report, if it exists."""
    report = names.participant_report(participant.removeprefix("sub-"))
    return Link(participant, as_url(report.name) if is_there(root / report) else None)


def _run_link(root: Path, result: GroupResult, record: Record) -> Link:
    """To a run in its participant's report. Its text has only what tells the run from the sample's others."""
    words = [word for word in record.paths.run_name.split("_") if word not in result.name.split("_")]
    address = participant_link(root, record.participant).address
    return Link(" ".join(words), address and f"{address}#{as_url(record.paths.name)}")


def as_url(name: str) -> str:
    """A file's name need not be UTF-8."""
    return quote(name, errors="surrogateescape")

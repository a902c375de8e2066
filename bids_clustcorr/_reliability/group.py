"""What the group level adds for a sample of correlations: the mean connectome, QC-FC, subgroups and pictures."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import call

import numpy as np

from bids_clustcorr._arrays import Floats, Mapper, defined_mean, defined_median
from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._reliability.alignment import Repeats
from bids_clustcorr._reliability.concordance import Agreement, Connectomes, agreement
from bids_clustcorr._reliability.edgewise import (
    correlation_with,
    edge_blocks,
    highest_median_r_by_chance,
    median_r_by_chance,
)
from bids_clustcorr._reliability.intervals import fisher_z
from bids_clustcorr._reliability.overlap import overlaps
from bids_clustcorr._reliability.subgroups import subgroups
from bids_clustcorr._reliability.summary import Assessment, Rows, assess, repeat_pairs
from bids_clustcorr._reliability.withholding import withheld_by

DENSITY_BINS = 200  # from -1 to 1
MOST_SIMILARITIES = 300  # participants; no picture has room for more
_MOST_PERMUTED_EDGES = 4000
_PERMUTED_AT_ONCE = 128  # edges
_LEVELS_LEAD = 0.05  # of the whole sample's ICC, over that within its subgroups
# The columns of an estimator's own tables that go with a withheld measure.
_WITHHELD_COLUMNS = {
    "icc21": {"repeat_pairs": ["icc21_mean"]},
    "icc31": {"subgroups": ["icc31_pooled"]},
    "identification": {"repeat_pairs": ["identification_accuracy"]},
    "between": {"overlap": ["dice_between"]},
    "by_visit": {
        "subgroups": ["icc21_mean", "icc31_mean", "icc31_within"],
        "repeat_pairs": ["ccc_mean", "ccc_ci_low", "ccc_ci_high"],
    },
}

LEVELS_RAISE_ICC = Cause(
    "levels_raise_icc", INFORM, "The ICC counts the differences between sites or groups as individuality."
)


@dataclass(frozen=True)
class Covariates:
    """What is known of the participants, in the order of `Repeats.rows`."""

    mean_fd: Floats
    neighbour_r: Floats
    levels: Mapping[str, Mapping[str, str]]  # by variable and participant


@dataclass(frozen=True)
class EstimatorResult:
    """All that the tables and the report say of one estimator in one sample."""

    assessed: Assessment
    mean: Floats  # of each edge
    qc_fc: Floats  # of each edge
    of_covariates: dict[str, float]
    tables: dict[str, Rows]
    similarity: Agreement | None  # the first retested participants' two main repeats, each against all
    density: Floats  # a 2D histogram of the edges of those two repeats

    @cached_property
    def measures(self) -> dict[str, float]:
        return self.assessed.measures | self.of_covariates

    @cached_property
    def edges(self) -> dict[str, Floats]:
        """By the `desc` of their matrices, or their column in the table of edges."""
        icc = self.assessed.icc
        low, high = icc.limits
        beside_icc = {"icc21_ci_low": low, "icc21_ci_high": high, "sdc": icc.sdc}
        return {"mean": self.mean, "motion": self.qc_fc, **icc.edges, **beside_icc}

    def without(self, findings: Sequence[Finding], estimator: str) -> "EstimatorResult":
        """The same, with NaN for all that the findings withhold."""
        tables = dict(self.tables)
        for finding in findings:
            for measure in withheld_by(finding, estimator):
                for table, columns in _WITHHELD_COLUMNS.get(measure, {}).items():
                    tables[table] = [row | dict.fromkeys(columns, np.nan) for row in tables[table]]
        return replace(self, assessed=self.assessed.without(findings, estimator), tables=tables)

    def without_iccs_of(self, variable: str, levels: Collection[str]) -> "EstimatorResult":
        """The same, with NaN for the ICCs of these levels, and for the ICC within levels, which they would enter."""
        rows = [dict(row) for row in self.tables["subgroups"]]
        for row in rows:
            if levels and row["variable"] == variable:
                row["icc31_within"] = np.nan
                if row["level"] in levels:
                    row["icc21_mean"] = row["icc31_mean"] = np.nan
        return replace(self, tables=self.tables | {"subgroups": rows})

    def level_iccs(self, variable: str) -> dict[str, float]:
        """The mean ICC(3,1) of each level."""
        rows = self.tables["subgroups"]
        return {row["level"]: row.get("icc31_mean", np.nan) for row in rows if row["variable"] == variable}

    def check_levels(self) -> list[Finding]:
        """The variables whose levels differ so much that the ICC counts that as individuality."""
        findings = []
        one_row_each = {row["variable"]: row for row in self.tables["subgroups"]}
        for variable, row in one_row_each.items():
            within = row["icc31_within"]
            if row["icc31_pooled"] - within > _LEVELS_LEAD:
                fact = (
                    f"Differences by {variable} raise the ICC: ICC(3,1) is {row['icc31_pooled']:.2f} across the "
                    f"levels, and {within:.2f} within them."
                )
                findings.append(LEVELS_RAISE_ICC.found(fact, within=within))
        return findings


def measure_estimator(
    connectomes: Floats,
    repeats: Repeats,
    covariates: Covariates,
    seed: int,
    accepted: Collection[str] = (),
    mapper: Mapper = map,
) -> EstimatorResult:
    assessed = assess(connectomes, repeats, mapper)
    jobs = [
        partial(mean_and_qc_fc, connectomes, repeats, covariates.mean_fd, seed),
        partial(_pictures, connectomes, repeats),
        partial(overlaps, connectomes, repeats),
    ]
    (mean, qc_fc, of_motion), pictures, of_networks = mapper(call, jobs)
    neighbour_fc_r = correlation_with(covariates.neighbour_r, assessed.of_participants["edge"][:, None])[0]
    averaged = {"neighbour_r": covariates.neighbour_r, "mean_fd": covariates.mean_fd}
    tables = {
        "concordance": assessed.pairs,
        "overlap": of_networks,
        "repeat_pairs": repeat_pairs(connectomes, assessed, accepted),
        "subgroups": [
            row
            for variable, levels in covariates.levels.items()
            for row in subgroups(connectomes, assessed, variable, levels, averaged, accepted)
        ],
    }
    measures = of_motion | {"neighbour_fc_r": float(neighbour_fc_r)}
    return EstimatorResult(assessed, mean, qc_fc, measures, tables, *pictures)


def mean_and_qc_fc(
    connectomes: Floats, repeats: Repeats, motion: Floats, seed: int | None = None
) -> tuple[Floats, Floats, dict[str, float]]:
    """Each edge's mean and QC-FC, and QC-FC's summary. Without a seed, motion is not permuted."""
    by_size: dict[int, dict[int, list[int]]] = defaultdict(dict)
    for place, rows in enumerate(repeats.rows.values()):
        by_size[len(rows)][place] = rows
    tables = [(np.array(list(alike)), np.transpose(list(alike.values()))) for alike in by_size.values()]

    def participants_z(block: Floats) -> Floats:
        """Each participant's mean of some edges, as Fisher's z. Those with equally many scans are taken together."""
        z = np.empty((len(repeats.rows), block.shape[1]))
        for places, rows in tables:
            z[places] = defined_mean(fisher_z(block[rows]), axis=0)
        return z

    means = []
    correlations = []
    for block in edge_blocks(connectomes):
        z = participants_z(block)
        means.append(np.tanh(defined_mean(z, axis=0)))
        correlations.append(correlation_with(motion, np.tanh(z).astype(block.dtype)))
    r = np.concatenate(correlations)
    measures = {
        "motion_r_median_abs": defined_median(np.abs(r)),
        "motion_r_chance": median_r_by_chance(int((~np.isnan(motion)).sum())),
        "motion_r_chance_high": np.nan,
    }
    tested = np.flatnonzero(~np.isnan(r))
    if seed is not None and tested.size:
        permuted = tested[:: 1 + len(tested) // _MOST_PERMUTED_EDGES]
        n_blocks = 1 + len(permuted) // _PERMUTED_AT_ONCE
        blocks = (connectomes.take(edges, axis=1) for edges in np.array_split(permuted, n_blocks))
        participants = (np.tanh(participants_z(block)).astype(block.dtype) for block in blocks)
        measures["motion_r_chance_high"] = highest_median_r_by_chance(motion, participants, seed)
    return np.concatenate(means), r, measures


def _pictures(connectomes: Floats, repeats: Repeats) -> tuple[Agreement | None, Floats]:
    counts = np.zeros(DENSITY_BINS**2)
    if not repeats.pairs:
        return None, counts.reshape(DENSITY_BINS, DENSITY_BINS)
    table = repeats.aligned[repeats.column_pairs[repeats.main_pair]][:, repeats.main_pair]
    for block in edge_blocks(connectomes):
        bins = np.floor((block[table.T] + 1) * DENSITY_BINS / 2).clip(0, DENSITY_BINS - 1)
        cells = bins[0] * DENSITY_BINS + bins[1]
        counts += np.bincount(cells[~np.isnan(cells)].astype(int), minlength=len(counts))
    first, second = (Connectomes.of(connectomes, rows) for rows in table[:MOST_SIMILARITIES].T)
    return agreement(first, second), counts.reshape(DENSITY_BINS, DENSITY_BINS)

"""Coverage and false positives on simulated pairs of regions, through the app's own cleaning and clustering.

The two regions of a pair are connected, which tests the interval. Regions of different pairs are not, which tests p.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from benchmarks.paper.monte_carlo import Mean
from benchmarks.paper.tables import Row
from benchmarks.uncertainty.conditions import CLEANINGS, SIGNALS, Model, models
from bids_clustcorr._arrays import Floats
from bids_clustcorr._denoising.design import FEWEST_DEGREES, Design, build_chain
from bids_clustcorr._estimator.estimators import RegionSummary, profiles_of, summarise_region
from bids_clustcorr._estimator.uncertainty import Edges, Sampling, unevenness
from bids_clustcorr._settings import ESTIMATORS

LENGTHS = (40, 150, 300, 1200)
_PAIRS_AT_ONCE = 25


class Trial:
    """The pairs of regions that have gone through one cleaning."""

    def __init__(self, design: Design) -> None:
        self.used, self.chain = design.used, build_chain(design)
        self.clean = self.chain.coordinates
        self.regions: list[RegionSummary] = []
        self.unevenness: dict[str, list[float]] = {estimator: [] for estimator in ESTIMATORS}

    def add(self, model: Model, raw: Floats) -> None:
        for label in (1, 2):
            signals = self.clean(raw[np.ix_(model.labels == label, self.used)])
            self.regions.append(summarise_region(signals, "max"))
            for estimator, values in self.unevenness.items():
                values.append(unevenness(self.regions[-1], estimator, signals.__getitem__))

    def rows(self) -> Iterator[Row]:
        """An interval is a hit if it holds the estimator's mean over all the pairs."""
        sampling = Sampling.denoised(self.used, self.clean, self.chain.transposed)
        for estimator in ESTIMATORS:
            connected, nulls = [], []
            for start in range(0, len(self.regions), 2 * _PAIRS_AT_ONCE):
                batch = slice(start, start + 2 * _PAIRS_AT_ONCE)
                edges = Edges.of(profiles_of(self.regions[batch], estimator), sampling)
                matrices = edges.r, edges.standard_errors(self.unevenness[estimator][batch]), edges.degrees_of_freedom
                connected.append([matrix.diagonal(1)[::2] for matrix in matrices])
                pairs = np.arange(len(edges.r)) // 2
                nulls.append(edges.p_values()[pairs[:, None] < pairs])
            (r, errors, degrees), p = np.hstack(connected), np.concatenate(nulls)
            yield {
                "estimator": estimator,
                "effective_degrees": float(np.median(degrees)),
                "mean_r": float(r.mean()),
                "error_over_sd": float(np.sqrt(np.mean(errors**2) / r.var(ddof=1))),
                "coverage": Mean.of(np.abs(r - r.mean()) <= 1.96 * errors),
                "false_positives": float(np.mean(p < 0.05)),
                "false_positives_at_0.001": float(np.mean(p < 0.001)),
            }


def calibrate(
    model: Model, signals: str, n_volumes: int, cleanings: Sequence[str], n_pairs: int, rng: np.random.Generator
) -> Iterator[Row]:
    """The cleanings share their raw signals. One that the app would refuse has no rows."""
    designs = {name: CLEANINGS[name].design(n_volumes, rng) for name in cleanings}
    trials = {name: Trial(design) for name, design in designs.items() if design.degrees_of_freedom >= FEWEST_DEGREES}
    for _ in range(n_pairs):
        raw = model.sample(n_volumes, signals, rng)
        for trial in trials.values():
            trial.add(model, raw)
    for name, trial in trials.items():
        yield from ({"cleaning": name} | row for row in trial.rows())


def run(n_pairs: int, rng: np.random.Generator) -> list[Row]:
    return [
        {"volumes": n_volumes, "signals": signals, "model": name} | row
        for n_volumes, signals, (name, model) in product(LENGTHS, SIGNALS, models().items())
        for row in calibrate(model, signals, n_volumes, list(CLEANINGS), n_pairs, rng)
    ]


def summary(rows: list[Row]) -> list[Row]:
    """One row for each cleaning and length, with the range over the models and estimators."""
    table = []
    for cleaning, n_volumes in product(CLEANINGS, LENGTHS):
        line: Row = {"cleaning": cleaning, "volumes": n_volumes}
        for signals in SIGNALS:
            own = [r for r in rows if (r["cleaning"], r["volumes"], r["signals"]) == (cleaning, n_volumes, signals)]
            if own:
                line[f"{signals}: N"] = round(np.median([row["effective_degrees"] for row in own]))
                line[f"{signals}: coverage"] = _range([row["coverage"].value for row in own])
                line[f"{signals}: false positives"] = _range([row["false_positives"] for row in own])
        table.append(line)
    return [line for line in table if len(line) == len(table[0])]


def _range(values: list[float]) -> str:
    return f"{min(values):.3f}–{max(values):.3f}"

"""What the group level's tests share."""

import json

import numpy as np

from tests.studies import only, read

REGIONS = np.arange(1, 9).repeat(64).reshape(8, 8, 8)


def scan(person, visit, noise=1.0, own=1.0, drift=0.0, n_volumes=300):
    """Regions share signals by weights that are everyone's, the person's own, and the visit's alone."""
    rng = np.random.default_rng([person, visit, 7])
    weights = 0.5 + np.random.default_rng(0).normal(0, 0.5, (8, 4)) + rng.normal(0, drift, (8, 4))
    weights += np.random.default_rng([person, 1]).normal(0, 0.5 * own, (8, 4))
    signals = weights @ rng.standard_normal((4, n_volumes)) + rng.standard_normal((8, n_volumes))
    signals /= signals.std(axis=1, keepdims=True)
    return (100 + signals[REGIONS - 1] + noise * rng.standard_normal((*REGIONS.shape, n_volumes))).astype("f4")


def retested(study, n, sessions=("a", "b")):
    for i in range(n):
        for j, session in enumerate(sessions):
            study.add(f"sub-{i}_ses-{session}_task-rest", seed=10 * i + j)


def edges(folder, pattern):
    matrix = read(only(folder, pattern), index_col=0).to_numpy()
    return matrix[np.triu_indices(len(matrix), 1)]


def fisher_mean(runs, weights=None):
    return np.tanh(np.average(np.arctanh(runs), axis=0, weights=weights))


def table(study, name, estimator=None):
    rows = read(study.out / f"group/{name}.tsv")
    return rows[rows.estimator == estimator].reset_index() if estimator else rows


def sidecar(study, name="runs"):
    return json.loads((study.out / f"group/{name}.json").read_text("utf-8"))


def kept_warnings(study):
    return "\n".join(sidecar(study)["Warnings"])


def left_out(study):
    """The reason of each run that is not included, by its name."""
    runs = table(study, "runs")
    return dict(runs[~runs.included][["run", "reason"]].to_numpy())

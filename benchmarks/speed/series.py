"""Simulated regional time series."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

TR = 0.72
XCP_D_ATLASES = {f"4S{n}Parcels": n for n in range(156, 1057, 100)} | {
    "Glasser": 360,
    "Gordon": 333,
    "HCP": 19,
    "Tian": 50,
}


def simulated_series(root: Path) -> Path:
    """As many as the HCP cohort has, and as long: 35 participants, two sessions, 1,200 volumes and 68 regions."""
    rng = np.random.default_rng(0)
    for participant in range(1, 36) if not root.exists() else ():
        mixing = rng.standard_normal((5, 68))
        for session in (1, 2):
            folder = root / f"sub-{participant:02d}/ses-{session}/func"
            folder.mkdir(parents=True)
            path = folder / f"sub-{participant:02d}_ses-{session}_task-rest_atlas-sim_stat-mean_timeseries.tsv"
            values = rng.standard_normal((1200, 5)) @ mixing + 3 * rng.standard_normal((1200, 68))
            pd.DataFrame(values.round(2)).add_prefix("region").to_csv(path, sep="\t", index=False)
            path.with_suffix(".json").write_text(json.dumps({"RepetitionTime": TR}), "utf-8")
    return root


def one_session(root: Path, n_participants: int, n_volumes: int, atlases: Mapping[str, int]) -> Path:
    """A run for each participant as XCP-D writes it, with all digits. `atlases` gives each one's number of regions."""
    rng = np.random.default_rng(0)
    for participant in range(1, n_participants + 1) if not root.exists() else ():
        folder = root / f"sub-{participant}/func"
        folder.mkdir(parents=True)
        networks = rng.standard_normal((n_volumes, 7))
        for atlas, n_regions in atlases.items():
            path = folder / f"sub-{participant}_task-rest_space-fsLR_atlas-{atlas}_stat-mean_timeseries.tsv"
            values = networks @ rng.standard_normal((7, n_regions)) + 3 * rng.standard_normal((n_volumes, n_regions))
            pd.DataFrame(values).add_prefix("region").to_csv(path, sep="\t", index=False)
            path.with_suffix(".json").write_text(json.dumps({"RepetitionTime": TR}), "utf-8")
    return root

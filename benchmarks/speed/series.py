"""Regional time series, as tables and as the images of one-voxel regions that version 0.2 needs."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

TR = 0.72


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

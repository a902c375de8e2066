"""The released results that were wrong, and may therefore change. Each has its row in the changelog."""

from pathlib import Path

import numpy as np
import pandas as pd

from tests.studies import read

# Versions 0.1 and 0.2 computed the group level's intervals in another way.
CORRECTED_COLUMNS = ["ccc_ci_low", "ccc_ci_high", "ci_low", "ci_high", "dice_ci_low", "dice_ci_high"]
# Until version 0.3 the lower limits were too high, and with fewer than 20 edges both limits of an ICC were off.
CORRECTED_COLUMNS += [f"{name}_ci_{end}" for name in ("icc21", "icc31", "i2c2") for end in ("low", "high")]


def with_iccs_clipped(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    """A stored table in which no ICC lies beyond ±1, and whose means over edges follow from that."""
    if "_desc-icc" in path.name:
        return table.set_index("Node").clip(-1, 1).reset_index()
    for row in table.itertuples() if path.name == "summary.tsv" else ():
        for matrix in path.parent.glob(f"*atlas-{row.atlas}_stat-{row.estimator}_desc-icc21_relmat.tsv"):
            edges = (values := read(matrix, index_col=0).to_numpy())[np.triu_indices(len(values), 1)]
            if (edges < -1).any():
                table.loc[row.Index, "icc21_mean"] = np.nanmean(edges.clip(-1, 1))
    return table


def without_leading_estimator(table: pd.DataFrame) -> pd.DataFrame:
    """A table without what follows the leading estimator, which until version 0.3 was always `clustered`."""
    table = table.drop(columns="best_match", errors="ignore")
    if "flags" in table:
        table["flags"] = [sorted(set(str(flags).split(", ")) - {"low_ccc", "nan"}) for flags in table["flags"]]
    return table

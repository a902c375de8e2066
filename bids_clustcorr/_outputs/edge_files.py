"""The names of the group level's tables of edges, and what the columns of `--save-edges` mean."""

from collections.abc import Mapping
from pathlib import Path

from bids_clustcorr._entities import Entities, join, parse
from bids_clustcorr._outputs.meanings import described
from bids_clustcorr._outputs.names import GROUP
from bids_clustcorr._settings import ESTIMATORS

NETWORK_MEANS = "network_means"
_NAME_PARTS = {"task", "space", "atlas", "stat", "desc", "suffix", "extension"}
SESSION_COLUMNS = {
    "task": "The task.",
    "space": "The space; n/a if native.",
    "atlas": "The atlas's label.",
    "participant_id": "The participant, as sub-LABEL.",
    "session": "The session, as ses-LABEL; n/a if the runs name none.",
}
VALUE_COLUMNS = {
    **SESSION_COLUMNS,
    "volumes_kept": "The volumes left after denoising, summed over the session's included runs.",
    "mean_fd": "Mean framewise displacement in mm, averaged over those runs.",
    "neighbour_r": "The correlation between voxels that share a face, averaged over those runs. Noise lowers it.",
}
NETWORK_MEAN_COLUMNS = {
    **{key: SESSION_COLUMNS[key] for key in ("task", "space", "atlas")},
    "estimator": "clustered, regional or voxelwise.",
    **SESSION_COLUMNS,
    "first": "A network.",
    "second": "The same network, or a later one in the atlas.",
    "r_mean": "The plain mean of r over the edges between them that the session has.",
}


def edge_table(root: Path, entities: Entities, estimator: str, kind: str) -> Path:
    return root / GROUP / f"{join({**entities, 'stat': estimator, 'desc': kind})}_edges.tsv"


def edge_sidecar(columns: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """Describe a table's columns. pybids refuses a folder if a sidecar has a key that is part of its file's name."""
    return described({column: meaning for column, meaning in columns.items() if column not in _NAME_PARTS})


def is_edge_table(name: str) -> bool:
    """Whether a file in `group/` is a table of edges or its sidecar, and not the user's own."""
    entities, ending = parse(name)
    return (
        ending in ("edges.tsv", "edges.json")
        and entities.get("stat") in ESTIMATORS
        and entities.get("desc") in ("values", "reliability")
        and entities.keys() <= _NAME_PARTS
    )

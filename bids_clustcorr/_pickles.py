"""Pickles that earlier releases wrote. Today's hold a public name and plain state, so they need nothing of this.

Versions 0.1 and 0.2 pickled the private modules and classes of their day. `_OLD_NAMES` lets pickle find each again:
a public name leads to today's object, and a private one to a `Stored`, which only holds its attributes. The public
classes then make today's state of those, with the functions below.
"""

import sys
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any, TypeVar

T = TypeVar("T", bound=Callable[..., Any])
_PACKAGE = "bids_clustcorr"
_OLD_NAMES = {
    # Version 0.1
    "_transformer": ("ClusteredConnectivity",),
    "_inputs.atlas": ("Atlas",),
    "_inputs.grids": ("Voxels", "Grayordinates"),
    # Version 0.2
    "_transformer.connectivity": ("ClusteredConnectivity",),
    "_transformer.computing": ("FittedAtlas",),
    "_inputs.atlases.regions": ("Atlas",),
    "_inputs.images.grids": ("Voxels", "Grayordinates"),
    "_estimator.region": ("Region",),
    "_results.api": ("Results", "read_results"),
    "_results.pybids": ("pybids_config",),
    "_group.choosing_runs": ("Choice",),
    "_group.samples": ("Sample",),
    "_group.regions": ("CommonRegions",),
    "_group.matrices": ("Part",),
    "_outputs.region_table": ("Region",),
    "_reliability.repeats": ("Repeats",),
}


class Stored:
    """An object of a private class that is gone."""

    profiles: Any
    clusters: Any


def public(thing: T) -> T:
    """Have a function or a class pickled under its public name, which no later release moves."""
    thing.__module__ = _PACKAGE
    return thing


def old_name(module: str, name: str) -> Any:
    """What a name in a released module stands for today."""
    if name not in _OLD_NAMES.get(module.removeprefix(f"{_PACKAGE}."), ()):
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return getattr(sys.modules[_PACKAGE], name, Stored)


def register_old_modules() -> None:
    """Stand in for the modules that are gone. The one that is not, `_transformer`, calls `old_name` itself."""
    for name in _OLD_NAMES.keys() - {"_transformer"}:
        module = sys.modules[f"{_PACKAGE}.{name}"] = ModuleType(f"{_PACKAGE}.{name}")
        vars(module)["__getattr__"] = partial(old_name, module.__name__)


def upgraded_transformer_state(state: dict[str, Any]) -> dict[str, Any]:
    state = dict(state)
    if "_atlas" in state:  # version 0.1
        atlas = state.pop("_atlas")
        space = state.pop("_space")
    elif isinstance(state.get("_fitted"), Stored):
        atlas = state["_fitted"].atlas
        space = state["_fitted"].space
    else:
        return state
    grid = {
        name: value for name, value in vars(atlas.grid).items() if name in ("shape", "affine", "space_code", "axis")
    }
    fitted = {"source": atlas.source, "grid": grid, "labels": atlas.labels, "names": atlas.names, "space": space}
    return state | {"_fitted": fitted | {"warned_of": []}}


def upgraded_estimate_state(state: dict[str, Any]) -> dict[str, Any]:
    if "_summaries" not in state:  # version 0.1 kept the clusters' signals alone
        summaries: list[Any] = []
        first = 0
        for scores in state["_scores"].values():
            n_voxels = int(((state["clusters"] > first) & (state["clusters"] <= first + len(scores))).sum())
            summary = None
            if n_voxels:
                summary = {"profiles": {"clustered": scores.mean(axis=0)}, "n_voxels": n_voxels}
            summaries.append(summary)
            first += len(scores)
        return state | {"_summaries": summaries, "_sampled_voxels": []}
    summaries = []
    for summary in state["_summaries"]:
        if isinstance(summary, Stored):  # version 0.2
            summary = {"profiles": summary.profiles, "n_voxels": len(summary.clusters)}
        summaries.append(summary)
    return state | {"_summaries": summaries}


def upgraded_results_state(state: dict[str, Any]) -> dict[str, Any]:
    if "_found" not in state:
        return state
    records = []
    for old in map(vars, state["_found"]):
        content = dict(old["content"])
        if old["reason"]:
            content["Reason"] = old["reason"]
        records.append({"entities": old["paths"].entities, "content": content, "source_gone": old["source_gone"]})
    return {"root": state["_root"], "keep_excluded": state["_keep_excluded"], "records": records}

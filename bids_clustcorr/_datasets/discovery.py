"""From `BIDS_DIR` and the selection options to runs."""

import logging
import os
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from bids_clustcorr._datasets.filters import Filter, read_filter
from bids_clustcorr._datasets.layouts import layouts_in, preprocessed_runs, readable_runs
from bids_clustcorr._datasets.no_runs import check_absent_participants, why_no_runs
from bids_clustcorr._datasets.run import Run
from bids_clustcorr._datasets.runs_table import listed_entities, listed_runs
from bids_clustcorr._entities import Entities, Selection, acquisition_name, inventory, parse, preference, without
from bids_clustcorr._errors import MissingInputError, SelectionError, UnavailableError
from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._wording import counted

logger = logging.getLogger(__name__)


def find_runs(bids_dir: Path, selection: Selection, unreadable: list[Finding] | None = None) -> list[Run]:
    """The selected runs. A participant whose folder cannot be listed is added to `unreadable`, and costs no other."""
    if unreadable is None:
        unreadable = []
    if not bids_dir.is_dir():
        raise MissingInputError(f"BIDS_DIR is not a folder: {bids_dir}")
    query = read_filter(selection.filter_file) if selection.filter_file else Filter()
    if selection.runs_table:
        runs = _select(listed_runs(selection.runs_table, bids_dir), selection, query)
    else:
        runs = _discover(bids_dir, selection, query, unreadable)
    if selection.extra_confounds:
        runs = _with_extra_confounds(runs, selection.extra_confounds)
    return runs


def _discover(bids_dir: Path, selection: Selection, query: Filter, unreadable: list[Finding]) -> list[Run]:
    """The selected runs of the first layout that has any runs."""
    for layout in layouts_in(bids_dir):
        found = readable_runs(layout, selection.participants or layout.participants(), unreadable)
        runs = [run for run in found if not run.is_further_processed or query.names_desc_of(run)]
        if not runs:
            continue
        chosen = layout.choose(_select(runs, selection, query), selection.space)
        # Participants who were asked for by name are reported with the other labels that select nothing.
        if not selection.participants and not unreadable:
            for warning in check_absent_participants(layout, runs):
                logger.warning(warning)
        return list(map(_with_desc_as_proc, chosen))
    if unreadable:
        raise UnavailableError(unreadable[0].fact, unreadable[0].remedy)
    raise why_no_runs(bids_dir, selection.participants)


def _select(runs: list[Run], selection: Selection, query: Filter) -> list[Run]:
    query = query.checked(runs)
    selected = [run for run in runs if selection.accepts(run.entities) and query.accepts(run)]
    if not selected:
        available = inventory([run.entities for run in runs])
        raise SelectionError(f"No run matches the selection. {available}", "\n".join(query.unmet_terms(runs)))
    return selected


def _with_desc_as_proc(run: Run) -> Run:
    """Results use `desc` for their own ends, so a later product's goes into `proc`."""
    if not run.is_further_processed:
        return run
    proc = run.entities.get("proc", "") + run.entities["desc"]
    return replace(run, entities=run.entities | {"proc": proc})


def _with_extra_confounds(runs: list[Run], folder: Path) -> list[Run]:
    """Give each run the tables under `folder` that name its acquisition, and have no entity that the run lacks."""
    if not folder.is_dir():
        raise MissingInputError(f"--extra-confounds: there is no folder {folder}.")
    participants = {f"sub-{run.entities['sub']}" for run in runs}
    tables = defaultdict(list)
    for parent, subfolders, names in os.walk(folder, followlinks=True):
        subfolders[:] = [name for name in subfolders if name in participants or not name.startswith((".", "sub-"))]
        for name in sorted(names):
            if name.lower().endswith(".tsv") and not name.startswith("."):
                entities = without(parse(name)[0], "desc")
                tables[acquisition_name(entities)].append((entities, Path(parent, name)))

    matched = []
    for run in runs:
        candidates = tables[acquisition_name(run.entities)]
        paths = tuple(path for entities, path in candidates if entities.items() <= run.entities.items())
        matched.append(replace(run, extra_confounds=run.extra_confounds or paths))
    return matched


def runs_of_others(bids_dir: Path, runs_table: Path | None, known: Collection[str]) -> list[Entities]:
    """The entities of the runs of all but the `known` participants, whose folders are not opened."""
    if runs_table:
        return [entities for entities in listed_entities(runs_table) if entities["sub"] not in known]
    for layout in layouts_in(bids_dir):
        others = [label for label in layout.participants() if label not in known]
        if runs := list(preprocessed_runs(layout, others)):
            return [run.entities for run in runs]
    return []


SEVERAL_IMAGES_IN_SPACE = Cause(
    "several_images_in_space",
    INFORM,
    "A run has several images in one space, as at two resolutions or in two folders, and only one of them is used.",
    "Choose others with --bids-filter-file. If they are different scans, list them in a table for --runs.",
)


def one_variant_each(runs: list[Run], warnings: list[Finding]) -> list[Run]:
    """One variant of each run that has several resolutions, or is both compressed and not."""
    by_scan = defaultdict(list)
    for run in sorted(runs, key=lambda run: (preference(run.entities), run.bold.suffix != ".gz")):
        by_scan[run.acquisition("atlas", "stat"), run.entities.get("part")].append(run)

    chosen = []
    examples = []
    for used, *others in by_scan.values():
        chosen.append(used)
        if others:
            examples.append(f"{used.display_path(used.bold)}, and not {used.display_path(others[0].bold)}")
    if examples:
        fact = f"For {counted(len(examples), 'run')} with several images in one space, one is used: {examples[0]}."
        warnings.append(SEVERAL_IMAGES_IN_SPACE.found(fact))
    return chosen

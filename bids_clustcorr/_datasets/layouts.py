"""The layouts in which pipelines leave their runs."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from bids_clustcorr._datasets.fmriprep import Fmriprep
from bids_clustcorr._datasets.hcp import Hcp
from bids_clustcorr._datasets.run import Run
from bids_clustcorr._datasets.timeseries import TimeSeries
from bids_clustcorr._errors import UnavailableError, system_refused
from bids_clustcorr._findings import Finding

# A layout is a folder, read as one pipeline's output. If it is no such output, it has no runs. Each has:
#   roots(bids_dir)       where in BIDS_DIR that output is sought, the likeliest place first
#   participant_in(name)  whose folder has this name, if anyone's
#   participants()        all their labels
#   runs(participant)     every image that could be used, without opening anyone else's folder
#   choose(runs, space)   those of the selected runs that are used, with their warnings
Layout = Fmriprep | Hcp
LAYOUTS: tuple[type[Layout], ...] = (Fmriprep, Hcp, TimeSeries)  # images come first, since they have voxels


def layouts_in(bids_dir: Path) -> Iterator[Layout]:
    for layout in LAYOUTS:
        for root in layout.roots(bids_dir):
            yield layout(root)


def readable_runs(layout: Layout, participants: Iterable[str], unreadable: list[Finding]) -> list[Run]:
    """The participants' runs. A folder that cannot be listed is noted in `unreadable`, and costs no one else's runs."""
    runs = []
    for participant in dict.fromkeys(participants):
        try:
            runs += layout.runs(participant)
        except UnavailableError as error:
            unreadable.append(error.reason)
        except OSError as error:
            unreadable.append(system_refused(error).reason)
    return runs


def preprocessed_runs(layout: Layout, participants: Iterable[str]) -> Iterator[Run]:
    """The runs that can be listed, and that are used without a filter file."""
    for participant in participants:
        for run in readable_runs(layout, [participant], []):
            if not run.is_further_processed:
                yield run

"""One call of `bids-clustcorr`: all that was asked for, and what a level answers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from bids_clustcorr._entities import Selection
from bids_clustcorr._options import OptionalOutputs
from bids_clustcorr._settings import Settings, require

DEFAULT_ATLAS = "Schaefer200"
RetestBy = Literal["session", "run", "half", "task"]
# Passes items through while it counts them: progress(items, total, description).
ProgressBar = Callable[[Iterable[Any], int, str], Iterable[Any]]


@dataclass(frozen=True)
class Command:
    """Each plain field is the option of the same name."""

    bids_dir: Path
    output_dir: Path
    analysis_level: str
    words: tuple[str, ...] = ()  # as typed. They are shown and logged, and never parsed again
    selection: Selection = field(default_factory=Selection)
    settings: Settings = field(default_factory=Settings)
    optional_outputs: OptionalOutputs = field(default_factory=OptionalOutputs)
    accept: tuple[str, ...] = ()  # as typed. Each level gives `settings` those that hold, with the folder's own
    denoise: str | None = None  # None if it was not typed, since its default depends on the runs

    atlas: tuple[str, ...] = ()
    atlas_labels: Path | None = None
    datasets: tuple[str, ...] = ()

    retest_by: RetestBy = "session"
    expects_repeats: bool = False  # whether --retest-by was typed
    random_seed: int = 0
    max_fd: float | None = None
    exclude: Path | None = None
    compare: tuple[Path, ...] = ()
    save_sessions: bool = False
    save_edges: bool = False
    group_by: tuple[str, ...] = ()
    phenotypes: Path | None = None

    nprocs: int | None = None
    omp_nthreads: int | None = None
    mem_mb: int | None = None
    scheduler: str | None = None
    dry_run: bool = False
    overwrite: bool = False
    no_reports: bool = False
    verbose: int = 0

    def __post_init__(self) -> None:
        require("max_fd", self.max_fd, self.max_fd is None or self.max_fd > 0, "above 0")

    def accepting(self, causes: tuple[str, ...]) -> "Command":
        return replace(self, settings=replace(self.settings, accept=causes))

    @property
    def atlases(self) -> tuple[str, ...]:
        """Those that were typed, or else the default."""
        return self.atlas or (DEFAULT_ATLAS,)


@dataclass(frozen=True)
class ClosingMessage:
    """A level's last words, and the error that it ends with after having done all that it could."""

    text: str
    error: Exception | None = None

"""`bids-clustcorr`: run a level, show its progress, and turn what goes wrong into a message and an exit code."""

import io
import logging
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

from bids_clustcorr._cli.parser import parse_command
from bids_clustcorr._command import Command
from bids_clustcorr._errors import in_users_terms
from bids_clustcorr._scheduling.workers import prepare_process

logger = logging.getLogger(__name__)
INTERRUPTED = 130
BROKEN_PIPE = 141
TERMINATED = 143
_SECONDS_BETWEEN_LINES = 20  # of progress, in a log
_signals: list[int] = []  # that this process has received
_GO_ON = "Finished results are kept: run the same command again to go on."


class _Handler(logging.Handler):
    """Looks up the standard error for each line, since a progress bar replaces it to keep lines above itself."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        _say(prefix + self.format(record))


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        argv = sys.argv[1:]
    return exit_code_of(lambda: run_level(parse_command(argv)))


def run_level(command: Command) -> None:
    # The levels are imported only now, so that --help and usage errors come at once.
    with _printing_logs(bool(command.verbose)):
        if command.analysis_level == "participant":
            from bids_clustcorr._participant.level import run_participant_level

            closing = run_participant_level(command, progress_bar)
        else:
            from bids_clustcorr._group.level import run_group_level

            closing = run_group_level(command, progress_bar)
    try:
        print(closing.text, flush=True)
    except OSError:  # the work is done all the same, unless the text was the work
        if command.dry_run:
            raise
    if closing.error:
        raise closing.error


def exit_code_of(action: Callable[[], None]) -> int:
    """Do the action, and tell the user of whatever ends it early."""
    logging.getLogger("bids_clustcorr").setLevel(logging.WARNING)
    try:
        action()
    except BaseException as error:
        # A signal that lands in a library's import can come out as any error.
        if signal.SIGTERM in _signals:
            _say(f"Stopped by SIGTERM. {_GO_ON}")
            return TERMINATED
        if _signals or isinstance(error, KeyboardInterrupt):
            _say(f"Interrupted. {_GO_ON}")
            return INTERRUPTED
        if isinstance(error, BrokenPipeError):  # as with `--dry-run | head`
            return BROKEN_PIPE
        if not isinstance(error, Exception):
            raise
        return _report(error)
    return 0


def _report(error: Exception) -> int:
    """Print the error that is being handled, and return its exit code."""
    known = in_users_terms(error)
    if known is None or logger.isEnabledFor(logging.DEBUG):
        _say(traceback.format_exc().rstrip())
    if known is None:
        _say("Error: this is a fault in bids-clustcorr. Please report it with the lines above.")
        return 1
    _say(f"Error: {known}")
    return known.exit_code


def _say(text: str) -> None:
    """Print to the standard error. The work does not depend on anyone listening."""
    with suppress(OSError, ValueError):
        print(text, file=sys.stderr, flush=True)


def run(command: Callable[[], int] = main) -> NoReturn:
    """Run a command as the whole process."""
    prepare_process()
    # The descriptor of a closed stream would pass to the next file that is opened.
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open(mode))  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    code = _until_a_signal(command)
    with suppress(OSError):
        sys.stdout.flush()
        sys.stderr.flush()
        if code in (0, 2):
            sys.exit(code)
    # Threads may be deep in a large region. Every write is atomic, so there is nothing to wait for.
    os._exit(code)


def _until_a_signal(command: Callable[[], int]) -> int:
    """The command's exit code, or that of the signal that ends it, wherever the signal lands."""
    sys.unraisablehook = _exit_if_signalled
    try:
        signal.signal(signal.SIGTERM, _stop)
        if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
            signal.signal(signal.SIGINT, _stop)
        code = command()
    except BaseException:
        if not _signals:
            raise
    if _signals:
        return 128 + _signals[0]
    return code


def _stop(number: int, frame: object) -> NoReturn:
    """Unwind on SIGTERM, as at a cluster's time limit, just as on Ctrl-C, so that no worker is left."""
    _signals.append(number)
    raise KeyboardInterrupt


def _exit_if_signalled(unraisable: Any) -> None:
    """Python would print and then ignore a signal that lands in a finaliser, as many do during imports."""
    if _signals:
        os._exit(128 + _signals[0])
    sys.__unraisablehook__(unraisable)


@contextmanager
def _printing_logs(verbose: bool) -> Iterator[None]:
    package_logger = logging.getLogger("bids_clustcorr")
    if verbose:
        package_logger.setLevel(logging.DEBUG)
    elif sys.stderr.isatty():  # the bar stands in for the lines of progress
        package_logger.setLevel(logging.WARNING)
    else:
        package_logger.setLevel(logging.INFO)
    handler = _Handler()
    package_logger.addHandler(handler)
    try:
        yield
    finally:
        package_logger.removeHandler(handler)


def progress_bar(items: Iterable[Any], total: int, description: str) -> Iterator[Any]:
    """Pass the items through, under a bar if there is a terminal. A log gets a line now and then."""
    if not total or not sys.stderr.isatty():
        last_told = time.monotonic()
        for done, item in enumerate(items, start=1):
            if time.monotonic() - last_told >= _SECONDS_BETWEEN_LINES:
                logger.info("%s: %d of %d.", description, done, total)
                last_told = time.monotonic()
            yield item
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = ("{task.description:<10}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as progress:
        yield from progress.track(items, total=total, description=description)

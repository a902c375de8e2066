"""`bids-clustcorr`: run a level, show its progress, and turn what goes wrong into a message and an exit code."""

import io
import logging
import os
import signal
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

from bids_clustcorr._cli.parser import parse_command
from bids_clustcorr._command import Command
from bids_clustcorr._errors import in_users_terms
from bids_clustcorr._messages import Catalogued
from bids_clustcorr._scheduling.workers import ONE_BLAS_THREAD

logger = logging.getLogger(__name__)
INTERRUPTED = 130
TERMINATED = 143
_signals: list[int] = []  # that this process has received

_OUR_FAULT = "this is a fault in bids-clustcorr. Please report it with the lines above."
_GO_ON = "Finished results are kept: run the same command again to go on."


class _Terminated(BaseException):
    """SIGTERM, as at a cluster's time limit. It unwinds as Ctrl-C does, so that no worker is left."""


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, since a progress bar replaces the stream to keep lines above itself.
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        if isinstance(record.msg, Catalogued):  # CATALOGUE
            record.msg = record.msg.plain()
        _say(prefix + self.format(record))


def main(argv: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else argv
    return exit_code_of(lambda: run_level(parse_command(words)))


def run_level(command: Command) -> None:
    # The levels are imported only now, so that --help and usage errors come at once.
    with messages(bool(command.verbose)):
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
    logging.getLogger("bids_clustcorr").setLevel(logging.WARNING)
    try:
        action()
    except BaseException as error:
        # A signal that lands in a library's import can come out as any error.
        if isinstance(error, KeyboardInterrupt | _Terminated) or _signals:
            is_term = isinstance(error, _Terminated) or signal.SIGTERM in _signals
            _say(f"{'Stopped by SIGTERM' if is_term else 'Interrupted'}. {_GO_ON}")
            return TERMINATED if is_term else INTERRUPTED
        if isinstance(error, BrokenPipeError):  # as with `--dry-run | head`
            return 141
        if not isinstance(error, Exception):
            raise
        known = in_users_terms(error)
        if logger.isEnabledFor(logging.DEBUG) or not known:
            _say(traceback.format_exc().rstrip())
        _say(f"Error: {known or _OUR_FAULT}")
        return known.exit_code if known else 1
    return 0


def _say(text: str) -> None:
    """Print to the standard error. The work does not depend on anyone listening."""
    with suppress(OSError, ValueError):
        print(text, file=sys.stderr, flush=True)


def run(command: Callable[[], int] = main) -> NoReturn:
    """Run a command as the whole process."""
    os.environ.update(ONE_BLAS_THREAD)
    for name in ("stdin", "stdout", "stderr"):  # a closed one's descriptor would pass to the next file that is opened
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open("r" if name == "stdin" else "w"))  # noqa: SIM115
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
    usual = sys.unraisablehook
    # Python would print and then ignore a signal that lands in a finaliser, as many do during imports.
    sys.unraisablehook = lambda lost: os._exit(128 + _signals[0]) if _signals else usual(lost)
    try:
        signal.signal(signal.SIGTERM, _stop)
        if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
            signal.signal(signal.SIGINT, _stop)
        code = command()
    except BaseException:
        if not _signals:
            raise
    return 128 + _signals[0] if _signals else code


def _stop(number: int, frame: object) -> NoReturn:
    _signals.append(number)
    raise _Terminated if number == signal.SIGTERM else KeyboardInterrupt


@contextmanager
def messages(verbose: bool) -> Iterator[None]:
    """Print what the package logs. On a terminal, the bar stands in for the line about each run."""
    logger, handler = logging.getLogger("bids_clustcorr"), _Handler()
    logger.setLevel(logging.DEBUG if verbose else logging.WARNING if sys.stderr.isatty() else logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def progress_bar(items: Iterable[Any], total: int, description: str) -> Iterator[Any]:
    """Pass the items through, under a bar if there is a terminal."""
    if not (total and sys.stderr.isatty()):
        yield from items
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = ("{task.description:<10}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as progress:
        yield from progress.track(items, total=total, description=description)

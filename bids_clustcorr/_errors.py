"""Failures that are the user's to fix, each with its exit code."""

import copy
import errno
import sys
from typing import Any, Self

from bids_clustcorr._findings import Finding


class AppError(Exception):
    """A failure that needs no traceback. `fact` says what is wrong, and `remedy` what the user can do about it."""

    exit_code = 1

    def __init__(self, fact: str, remedy: str = "") -> None:
        super().__init__(fact)
        caller = sys._getframe(1)
        self.origin = f"{caller.f_code.co_filename}:{caller.f_lineno}"  # tells one fault from another
        self.fact = fact
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.fact}\n{self.remedy}".strip()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.fact, self.remedy), vars(self)

    def reworded(self, fact: str, remedy: str | None = None) -> Self:
        """The same fault, told with more of its context, such as the line of a table. The remedy stays by default."""
        error = copy.copy(self)
        error.args = (fact,)
        error.fact = fact
        if remedy is not None:
            error.remedy = remedy
        return error

    @property
    def reason(self) -> Finding:
        """The error as the reason why a run has no result."""
        return Finding("failed", self.fact, self.remedy, origin=self.origin)


class UsageError(AppError, ValueError):
    """Options that are wrong in themselves, or that contradict each other or the output folder."""

    exit_code = 2


class SelectionError(AppError):
    """There is nothing to work on."""

    exit_code = 18


class DataError(AppError, ValueError):
    """A file, or a run as a whole, cannot be used."""

    exit_code = 65


class UnavailableError(DataError):
    """A run cannot be done here and now (not fetched, too little memory). Its earlier results still hold."""


class MissingInputError(AppError, FileNotFoundError):
    """Something named on the command line is not there."""

    exit_code = 66


class OutputError(AppError):
    """The output folder cannot be written."""

    exit_code = 73


class OutputForbiddenError(OutputError):
    """A part of the output folder is not the user's to write, which says nothing of its other parts."""


class AnalysisReplacedError(UsageError):
    """Another job has given the output folder other settings, so this one must write nothing more."""


def in_users_terms(error: BaseException) -> AppError | None:
    """The error, if it is the input's or the machine's. None if it is a fault in this program."""
    if isinstance(error, AppError):
        return error
    if isinstance(error, MemoryError):
        return UnavailableError("The machine ran out of memory.", "Give a lower --mem-mb.")
    if isinstance(error, OSError):
        return system_refused(error)
    return None


def system_refused(error: OSError) -> AppError:
    """A failure of the surroundings, such as a permission or a disk, wherever it arose."""
    kind = OutputError if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EROFS) else UnavailableError
    where = f" ({error.filename})" if error.filename else ""
    return kind(
        f"The system refused: {error.strerror or error}{where}.",
        "Finished results are intact. Fix the cause, and run the same command again to go on.",
    )

"""`reliability`: the group level's measures, for anyone's matrices or measurements."""

import itertools
from collections import Counter
from collections.abc import Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bids_clustcorr._arrays import Floats, edges_of, matrix_of
from bids_clustcorr._errors import UsageError
from bids_clustcorr._findings import warn_caller
from bids_clustcorr._pickles import public
from bids_clustcorr._reliability.alignment import Repeats
from bids_clustcorr._reliability.summary import assess, cautions, summary_row
from bids_clustcorr._wording import natural_order

_UNITS = {"edge_mean": 1, "between_variance": 2, "within_variance": 2}  # the power of the values' unit in each
_NEED_RUNS = ("motion_r_median_abs", "motion_r_chance", "motion_r_chance_high", "motion_distance_r", "neighbour_fc_r")


@public
@dataclass(frozen=True, eq=False)
class Reliability:
    """What `reliability` returns.

    Attributes
    ----------
    summary : dict
        The measures of the whole sample, by the names of the columns of ``summary.tsv``: ``ccc_mean``,
        ``icc21_mean``, ``i2c2``, ``discriminability`` and so on. Those that need head motion or voxels are NaN.
    icc11, icc21, icc31 : ndarray
        Each edge's ICC(1,1), ICC(2,1) and ICC(3,1), shaped like one connectome. A matrix has NaN on its diagonal.
    between_variance, within_variance : ndarray
        Each edge's variance between participants, and that of the error. ICC(3,1) is the first over their sum.
    cautions : list of str
        What to keep in mind when reading the values, such as the bias of a small sample.
    """

    summary: dict[str, Any]
    icc11: Floats = field(repr=False)
    icc21: Floats = field(repr=False)
    icc31: Floats = field(repr=False)
    between_variance: Floats = field(repr=False)
    within_variance: Floats = field(repr=False)
    cautions: list[str]


@public
def reliability(
    connectomes: ArrayLike, participants: Iterable[Hashable], sessions: Iterable[Hashable] | None = None
) -> Reliability:
    """Measure test-retest reliability, with any pattern of missed sessions.

    Parameters
    ----------
    connectomes : array-like of shape (n, n_regions, n_regions) or (n, n_features)
        Symmetric matrices, of which the edges above the diagonal are used, or any other measurements. NaN marks what
        is missing.
    participants : sequence of length n
        Whose each connectome is.
    sessions : sequence of length n, optional
        The session of each. Labels that participants share are aligned by label, and each one's own, such as dates,
        by their order. By default, a participant's first row is their first session, and so on.

    Returns
    -------
    Reliability
        The summary, and each edge's ICCs and variances.

    Raises
    ------
    ValueError
        If the shapes or lengths do not agree, a value is infinite, a label is missing, a participant has a session
        twice, nobody has two, or pandas' labels put the regions or the rows in different orders.

    Warns
    -----
    UserWarning
        If the order of the sessions is not sure, or two participants' connectomes look swapped.

    Examples
    --------
    >>> result = reliability(matrices, ["a", "a", "b", "b", "c", "c"], [1, 2, 1, 2, 1, 2])
    >>> result.summary["icc21_mean"]
    """
    _check_pandas_labels(connectomes, participants, sessions)
    values, n_regions = _edges(connectomes)
    order, repeats = _repeats(len(values), participants, sessions)
    # Ties are judged to some digits, as suits correlations. A power of two brings any unit there without rounding.
    scale = 2.0 ** int(np.frexp(np.nanmax(np.abs(values), initial=0))[1])
    assessed = assess(values[order] / scale, repeats)
    for warning in assessed.warnings:
        warn_caller(warning)
    measures = {
        name: value * scale ** _UNITS[name] if name in _UNITS else value for name, value in assessed.measures.items()
    }
    by_edge = {name: edges * scale ** _UNITS.get(name, 0) for name, edges in assessed.icc.edges.items()}
    if n_regions:
        by_edge = {name: matrix_of(edges, n_regions) for name, edges in by_edge.items()}
        for matrix in by_edge.values():
            np.fill_diagonal(matrix, np.nan)
    summary = summary_row(repeats, measures) | dict.fromkeys(_NEED_RUNS, np.nan)
    return Reliability(summary, **by_edge, cautions=list(map(str, cautions(repeats))))


def _check_pandas_labels(connectomes: Any, participants: Any, sessions: Any) -> None:
    """Everything is matched by position, so labels that give the same things in another order are refused."""
    by_row = [each.index for each in (connectomes, participants, sessions) if hasattr(each, "iloc")]
    frames = [each for each in connectomes if hasattr(each, "iloc")] if isinstance(connectomes, list | tuple) else []
    for what, indices in (("rows", by_row), ("regions", [axis for frame in frames for axis in frame.axes])):
        first, *others = [list(index) for index in indices] or [[]]
        if any(other != first and set(other) == set(first) for other in others):
            raise UsageError("pandas_orders_differ", what=what)


def _without_pandas(connectomes: Any) -> Any:
    """A Series of arrays as a list, and a table with NaN for pandas' own mark of what is missing."""
    if not hasattr(connectomes, "iloc"):
        return connectomes
    return list(connectomes) if connectomes.ndim == 1 else connectomes.to_numpy(dtype=float, na_value=np.nan)


def _edges(connectomes: ArrayLike) -> tuple[Floats, int | None]:
    """The measurements (n, n_edges), and the number of regions if they came as matrices."""
    try:
        values: Floats = np.ma.asarray(_without_pandas(connectomes), dtype=float).filled(np.nan)
    except (TypeError, ValueError) as error:
        shapes = {np.shape(each) for each in connectomes} if isinstance(connectomes, list | tuple) else set()
        if len(shapes) > 1:
            raise UsageError("connectomes_differ_in_shape", shapes=sorted(map(str, shapes))) from error
        raise UsageError("connectomes_not_numbers", detail=error) from error
    is_stack = values.ndim == 3 and values.shape[1] == values.shape[2] > 1
    if not (is_stack or values.ndim == 2) or not values.size:
        raise UsageError("connectomes_shape", shape=str(values.shape))
    edges = np.array([edges_of(matrix) for matrix in values]) if is_stack else values
    if (infinite := np.flatnonzero(np.isinf(edges).any(axis=1))).size:
        raise UsageError("connectomes_infinite", rows=infinite)
    for row, (matrix, upper) in enumerate(zip(values, edges, strict=True)) if is_stack else ():
        lower, tolerance = edges_of(matrix.T), 1e-4 * np.nanmax(np.abs(upper), initial=0)
        if np.nan_to_num(lower).any() and not np.allclose(upper, lower, atol=tolerance, equal_nan=True):
            raise UsageError("connectome_asymmetric", row=row)
    return edges, values.shape[1] if is_stack else None


def _repeats(
    n: int, participants: Iterable[Hashable], sessions: Iterable[Hashable] | None
) -> tuple[list[int], Repeats]:
    """The rows in order of participant and session, so that the order in which they came does not matter."""
    names = _labels("participants", participants, n)
    if sessions is None:
        numbers = {name: itertools.count(1) for name in names}
        labels = [f"repeat {next(numbers[name])}" for name in names]
    else:
        labels = _labels("sessions", sessions, n)
    ((name, label), count), *_ = Counter(zip(names, labels, strict=True)).most_common(1)
    if count > 1:
        raise UsageError("session_twice", participant=name, session=label, count=count)
    times: list[Any] = list(map(natural_order, labels))
    with suppress(ValueError):  # ages, or days before and after an event
        times = list(map(float, labels))
    order = sorted(range(n), key=lambda row: (natural_order(names[row]), names[row], times[row]))
    repeats = Repeats([names[row] for row in order], [labels[row] for row in order])
    if not repeats.pairs:
        raise UsageError("nobody_twice", n=n)
    return order, repeats


def _labels(argument: str, given: Iterable[Hashable], n: int) -> list[str]:
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if len(items) != n:
        raise UsageError("labels_length", argument=argument, length=len(items), n=n)
    blanks = ("None", "nan", "<NA>", "NaT")
    if lacking := [row for row, item in enumerate(items) if not isinstance(item, str) and str(item) in blanks]:
        raise UsageError("labels_lacking", argument=argument, rows=lacking)
    return [str(int(item) if isinstance(item, float) and item.is_integer() else item) for item in items]

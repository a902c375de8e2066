"""`reliability`: the group level's measures, for anyone's matrices or measurements."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from bids_clustcorr._arrays import Floats, edges_of, matrix_of
from bids_clustcorr._consequences import check_accepted
from bids_clustcorr._errors import UsageError
from bids_clustcorr._findings import warn_caller
from bids_clustcorr._pickles import public
from bids_clustcorr._reliability.alignment import Repeats
from bids_clustcorr._reliability.summary import assess, cautions, check_labels, summary_row
from bids_clustcorr._reliability.withholding import check_order, check_size, check_swaps
from bids_clustcorr._wording import counted, listing, natural_order, python_wording

_UNITS = {"edge_mean": 1, "sdc": 1, "between_variance": 2, "within_variance": 2}  # the power of the values' unit
_BLANKS = ("None", "nan", "<NA>", "NaT")  # how Python, NumPy and pandas print a missing label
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
    icc21_low, icc21_high : ndarray
        The 95% limits of each edge's ICC(2,1), by McGraw and Wong. They need three participants.
    sdc : ndarray
        Each edge's smallest detectable change: 95% of the differences between two repeats are expected to be smaller.
    between_variance, within_variance : ndarray
        Each edge's variance between participants, and that of the error. ICC(3,1) is the first over their sum.
    cautions : list of str
        What to keep in mind when reading the values, such as the bias of a small sample.
    """

    summary: dict[str, Any]
    icc11: Floats = field(repr=False)
    icc21: Floats = field(repr=False)
    icc31: Floats = field(repr=False)
    icc21_low: Floats = field(repr=False)
    icc21_high: Floats = field(repr=False)
    sdc: Floats = field(repr=False)
    between_variance: Floats = field(repr=False)
    within_variance: Floats = field(repr=False)
    cautions: list[str]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of version 0.3 has no limits and no smallest detectable change."""
        unknown = np.full_like(state["icc21"], np.nan)
        vars(self).update(dict.fromkeys(("icc21_low", "icc21_high", "sdc"), unknown) | state)


@public
@python_wording()
def reliability(
    connectomes: ArrayLike,
    participants: Iterable[Hashable],
    sessions: Iterable[Hashable] | None = None,
    *,
    accept: Collection[str] = (),
) -> Reliability:
    """Measure test-retest reliability, with any pattern of missed sessions.

    Parameters
    ----------
    connectomes : array-like of shape (n, n_regions, n_regions) or (n, n_features)
        Symmetric matrices, or any other measurements. NaN marks what is missing. One triangle of a matrix may be
        left as 0 or NaN.
    participants : sequence of length n
        Whose each connectome is.
    sessions : sequence of length n, optional
        The session of each. Labels that participants share are aligned by label, and each one's own, such as dates,
        by their order. By default, a participant's first row is their first session, and so on.
    accept : sequence of str, optional
        Causes, as a warning gives them in brackets, despite which the measures are given. For example,
        ``["scans_swapped"]`` says that you have checked the rows that look swapped.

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
        If two participants' connectomes look swapped, the order of the sessions is not sure, or only two
        participants have repeats. The measures that would be wrong are then NaN, and ``summary["notes"]`` lists them.

    Examples
    --------
    >>> result = reliability(matrices, ["a", "a", "b", "b", "c", "c"], [1, 2, 1, 2, 1, 2])
    >>> result.summary["icc21_mean"]
    """
    accepted = [accept] if isinstance(accept, str) else list(accept)
    check_accepted(accepted)
    _check_pandas_order("rows", [each.index for each in (connectomes, participants, sessions) if _is_pandas(each)])
    values = _as_array(connectomes)
    n_regions = values.shape[1] if values.ndim == 3 else None
    values = _edges_of(values)
    order, repeats = _sorted_repeats(len(values), participants, sessions)
    # Ties are judged to some digits, as suits correlations. A power of two brings any unit there without rounding.
    scale = 2.0 ** int(np.frexp(np.nanmax(np.abs(values), initial=0))[1])
    assessed = assess(values[order] / scale, repeats)
    findings = [
        *check_swaps(assessed.identity),
        *check_order(repeats),
        *check_size(len(repeats.pairs)),
        *check_labels(repeats),
    ]
    findings = [finding for finding in findings if finding.cause not in accepted]
    assessed = assessed.without(findings)
    for finding in findings:
        if finding.acts and not finding.action:  # the command would stop, and a function can only give no value
            finding = replace(finding, action="The measures of reliability are NaN.")
        warn_caller(finding)

    summary = summary_row(assessed, assessed.measures) | dict.fromkeys(_NEED_RUNS, np.nan)
    for name in _UNITS.keys() & summary.keys():
        summary[name] *= scale ** _UNITS[name]
    icc = assessed.icc
    low, high = icc.limits
    by_edge = {}
    for name, edges in (icc.edges | {"icc21_low": low, "icc21_high": high, "sdc": icc.sdc}).items():
        by_edge[name] = edges * scale ** _UNITS.get(name, 0)
        if n_regions:
            by_edge[name] = matrix_of(by_edge[name], n_regions)
            np.fill_diagonal(by_edge[name], np.nan)
    return Reliability(summary, **by_edge, cautions=[caution.sentences for caution in cautions(repeats, accepted)])


def _is_pandas(value: object) -> TypeGuard[Any]:
    return hasattr(value, "iloc")


def _check_pandas_order(what: str, indices: list[Any]) -> None:
    """Everything is matched by position, so labels that give the same things in another order are refused."""
    for index in indices[1:]:
        if not index.equals(indices[0]) and set(index) == set(indices[0]):
            raise UsageError(
                f"By their labels, the {what} are in different orders, but they are matched by position.",
                "Put them in one order with .loc, or drop the labels with .to_numpy().",
            )


def _without_pandas(values: Any) -> Any:
    return values.to_numpy(dtype=float, na_value=np.nan) if _is_pandas(values) else values


def _as_array(connectomes: Any) -> Floats:
    """A stack of square matrices or a table of features, with NaN for whatever is missing."""
    if _is_pandas(connectomes) and connectomes.ndim == 1:  # a Series of arrays
        connectomes = list(connectomes)
    if isinstance(connectomes, list | tuple):
        _check_pandas_order("regions", [axis for each in connectomes if _is_pandas(each) for axis in each.axes])
        shapes = sorted(set(map(np.shape, connectomes)))
        if len(shapes) > 1:
            raise UsageError(f"The connectomes must have one shape, but have {listing(shapes)}.")
    try:
        if isinstance(connectomes, list | tuple):
            connectomes = list(map(_without_pandas, connectomes))
        values: Floats = np.ma.asarray(_without_pandas(connectomes), dtype=float).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise UsageError(f"connectomes must hold numbers: {error}.") from error
    is_stack = values.ndim == 3 and values.shape[1] == values.shape[2] > 1
    if not (is_stack or values.ndim == 2) or not values.size:
        raise UsageError(
            f"connectomes must have the shape (n, n_regions, n_regions) or (n, n_features), not {values.shape}."
        )
    return values


def _edges_of(values: Floats) -> Floats:
    """The measurements (n, n_edges): the features, or each matrix's triangle."""
    edges = values
    if values.ndim == 3:
        edges = np.array([_triangle(matrix, row) for row, matrix in enumerate(values)])
    infinite = np.flatnonzero(np.isinf(edges).any(axis=1))
    if infinite.size:
        raise UsageError(
            f"connectomes has infinite values, in the rows {listing(infinite)}.", "Mark what is missing with NaN."
        )
    return edges


def _triangle(matrix: Floats, row: int) -> Floats:
    """The edges of a matrix that is symmetric, or that has only one triangle filled."""
    upper = edges_of(matrix)
    lower = edges_of(matrix.T)
    if not np.nan_to_num(lower).any():
        return upper
    if not np.nan_to_num(upper).any():
        return lower
    tolerance = 1e-4 * np.abs(upper[np.isfinite(upper)]).max(initial=0)
    if not np.isinf(upper).any() and not np.allclose(upper, lower, atol=tolerance, equal_nan=True):
        raise UsageError(
            f"Connectome {row} is not symmetric, and only the edges above the diagonal would be used.",
            "For directed connections, pass the edges as (n, n_features).",
        )
    return upper


def _sorted_repeats(
    n: int, participants: Iterable[Hashable], sessions: Iterable[Hashable] | None
) -> tuple[list[int], Repeats]:
    """The rows in order of participant and session, so that the order in which they came does not matter."""
    names = _labels("participants", participants, n)
    if sessions is None:
        seen: Counter[str] = Counter()
        labels = []
        for name in names:
            seen[name] += 1
            labels.append(f"repeat {seen[name]}")
    else:
        labels = _labels("sessions", sessions, n)
    for (name, label), count in Counter(zip(names, labels, strict=True)).items():
        if count > 1:
            raise UsageError(
                f"Participant {name} has session {label} {count} times.",
                "Average those rows, or give each its own label.",
            )

    times: list[Any] = list(map(natural_order, labels))
    with suppress(ValueError):  # ages, or days before and after an event
        times = list(map(float, labels))
    order = sorted(range(n), key=lambda row: (natural_order(names[row]), names[row], times[row]))
    repeats = Repeats([names[row] for row in order], [labels[row] for row in order])
    if not repeats.pairs:
        raise UsageError(f"Each of the {n} connectomes is of another participant, so there are no repeats to compare.")
    return order, repeats


def _labels(argument: str, given: Iterable[Hashable], n: int) -> list[str]:
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if len(items) != n:
        raise UsageError(f"{argument} has {counted(len(items), 'label')}, but there are {counted(n, 'connectome')}.")
    lacking = [row for row, item in enumerate(items) if not isinstance(item, str) and str(item) in _BLANKS]
    if lacking:
        raise UsageError(f"{argument} is missing in the rows {listing(lacking)}.")
    return [str(int(item) if isinstance(item, float) and item.is_integer() else item) for item in items]

"""Filter files, with pybids itself as the reference."""

import pytest
from bids.layout import BIDSLayout, Query

from bids_clustcorr._datasets.discovery import one_variant_each
from bids_clustcorr._datasets.filters import accepted_names
from bids_clustcorr._errors import SelectionError, UsageError
from tests.datasets.trees import found, plant

SCANS = ["task-rest_run-01", "task-rest_acq-fast_run-02", "task-RestEyes_run-10", "task-nback"]
FUNC = "sub-01/func/sub-01_"
BOLD = "desc-preproc_bold.nii.gz"


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    root = plant(tmp_path_factory.mktemp("tree"), *(f"{FUNC}{scan}_{BOLD}" for scan in SCANS))
    return root, BIDSLayout(root, validate=False, config=["bids", "derivatives"])


@pytest.mark.parametrize(
    "query",
    [
        {"task": "rest", "regex_search": True},
        {"task": "^rest$", "regex_search": True},
        {"task": ["eyes", "^n"], "regex_search": True},
        {"acquisition": ["^f", None], "regex_search": True},
        {"acquisition": "*", "regex_search": True},
        {"task": "rest", "regex_search": False},
        {"task": []},
        {"run": [1, 10]},
        {"task": "nback", "colour": "red", "invalid_filters": "drop"},
        {"task": "nback", "scope": "all"},
    ],
    ids=str,
)
def test_a_query_selects_what_pybids_does(tree, query):
    root, layout = tree

    def as_fmriprep(value):
        if isinstance(value, list):
            return list(map(as_fmriprep, value))
        return {None: Query.NONE, "*": Query.ANY}.get(value, value)

    wanted = layout.get(suffix="bold", **{key: as_fmriprep(value) for key, value in query.items()})
    assert sorted(run.bold.name for run in found(root, query)) == sorted(file.filename for file in wanted)


@pytest.mark.parametrize(
    ("query", "error", "phrase"),
    [
        ({"echo": "1"}, SelectionError, "--me-output-echos"),
        ({"part": "phase"}, SelectionError, "magnitude"),
        ({"desc": "smoothAROMAnonaggr"}, SelectionError, "the runs have preproc"),
        ({"suffix": "sbref"}, SelectionError, "the runs have bold"),
        ({"RepetitionTime": 2}, UsageError, "repetitiontime"),
        ({"task": "(", "regex_search": True}, UsageError, "regular expression"),
        ({"regex_search": "false"}, UsageError, "regex_search"),
        ({"task": {"not": "rest"}}, UsageError, "'task' must be"),
    ],
)
def test_a_query_that_cannot_be_met_says_why(tree, query, error, phrase):
    with pytest.raises(error, match=phrase):
        found(tree[0], query)


def test_a_filter_can_be_tried_on_names_alone(tmp_path):
    (tmp_path / "filter.json").write_text('{"bold": {"task": "rest", "run": 2}}')
    names = [f"sub-01_{scan}_{BOLD}" for scan in SCANS]
    assert accepted_names(tmp_path / "filter.json", names) == [False, True, False, False]


@pytest.mark.parametrize(
    ("desc", "wanted"),
    [
        ("*", [""]),
        ("denoised", ["proc-denoised_"]),
        (["preproc", "denoised", "smooth"], ["proc-denoised_", "proc-smooth_", ""]),
    ],
)
def test_later_products_are_used_by_name_and_never_share_one(tmp_path, desc, wanted):
    endings = [f"space-S_{BOLD}", "space-S_desc-denoised_bold.nii.gz", "bold_space-S_variant-smooth_preproc.nii.gz"]
    plant(tmp_path, *(f"{FUNC}task-rest_{ending}" for ending in endings))
    runs = one_variant_each(found(tmp_path, {"desc": desc}), [])
    assert sorted(run.name for run in runs) == [f"sub-01_task-rest_{proc}space-S" for proc in wanted]

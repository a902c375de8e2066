"""Generated file names are split into the entities that they were made of, and never stop discovery."""

import tempfile
from contextlib import suppress
from pathlib import Path

from hypothesis import example, given
from hypothesis import strategies as st

from bids_clustcorr._entities import join, parse
from bids_clustcorr._errors import SelectionError
from bids_clustcorr._wording import natural_order
from tests.datasets.trees import found, plant

KEYS = ["ses", "task", "acq", "run", "echo", "part", "hemi", "space", "res", "den", "desc", "reg", "foo", "Run"]
ENDINGS = [
    "bold.nii.gz",
    "bold.dtseries.nii",
    "bold.func.gii",
    "bold.json",
    "mask.nii",
    "timeseries.tsv",
    "preproc.nii",
]
RUN = "sub-01/func/sub-01_task-ours_"
OURS = [f"{RUN}desc-{end}" for end in ("preproc_bold.nii.gz", "brain_mask.nii.gz", "confounds_timeseries.tsv")]

letters = st.characters(codec="utf-8", exclude_characters="_/\0\n")
labels = st.sampled_from(["0", "01", "L", "R", "mag", "preproc", "brain", "confounds", "²", "a-b", "{x}"])
entities = st.dictionaries(st.sampled_from(KEYS), labels | st.text(letters, min_size=1, max_size=3), max_size=5)
names = st.builds(lambda e, end: f"{join({'sub': '01', **e})}_{end}", entities, st.sampled_from(ENDINGS))


@given(entities.filter(bool), st.sampled_from(ENDINGS))
def test_a_name_gives_back_its_entities(written, ending):
    assert parse(f"{join(written)}_{ending}") == (written, ending)


@given(st.text())
@example("run-²_run-٣_" + "9" * 200)
def test_any_text_is_split_without_invention(text):
    read, rest = parse(text)
    assert {f"{key}-{value}" for key, value in read.items()} <= set(text.split("_"))
    assert rest.endswith(text.rpartition("_")[2])
    assert natural_order(text + "_2") < natural_order(text + "_10")


@given(st.lists(names, max_size=6))
def test_other_scans_files_never_reach_a_run(strays):
    with tempfile.TemporaryDirectory() as folder:
        root = plant(Path(folder), *OURS, *(f"sub-01/func/{name}" for name in strays))
        (run,) = (run for run in found(root) if run.entities.get("task") == "ours")
        assert [run.bold, run.mask, run.confounds] == [root / path for path in OURS]


@given(st.lists(names, max_size=6))
def test_any_folder_gives_runs_or_our_error(files):
    with tempfile.TemporaryDirectory() as folder, suppress(SelectionError):
        runs = found(plant(Path(folder), *(f"sub-01/func/{name}" for name in files)))
        assert runs and all(any(path.exists() for path in run.bold_files) for run in runs)

import pytest

from tests.studies import LABELS, Study, bold, save

NAMES = ["NA", "01", '=1+"1"', "Zoë"]


@pytest.fixture(scope="session")
def full(tmp_path_factory):
    """A folder with every extra, uneven sessions, a lost region, a left-out run, and labels that look like no text."""
    study = Study(tmp_path_factory.mktemp("task-other_atlas-other_features-1"))
    study.atlas = save(study.atlas.with_name("atlas-100_dseg.nii.gz"), LABELS)
    study.table = study.table.with_name("atlas-100_dseg.tsv")
    study.name_regions(NAMES)
    lengths = {
        "sub-01_ses-1_task-01_run-1": 100,
        "sub-01_ses-1_task-01_run-2": 50,
        "sub-01_ses-2_task-01": 100,
        "sub-2_ses-1_task-01": 100,
        "sub-2_ses-2_task-01": 20,
        "sub-NA_ses-1_task-01": 100,
        "sub-NA_ses-2_task-01": 80,
    }
    for seed, (run, length) in enumerate(lengths.items()):
        study.add(run, bold(seed, length), seed=seed, mask=LABELS != 4 if seed == 1 or seed == 6 else None)
    extras = ["--save-distributions", "--save-uncertainty", "--threshold", "density=0.5", "--retest-by", "half"]
    study.run(*extras, "--durations", 120, "--min-time", 60, "--dummy-scans", 2, reports=True).expect(0)
    study.group("--save-sessions", "--save-edges", reports=True).expect(0)
    return study.out

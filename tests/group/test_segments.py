import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests import reference
from tests.group.helpers import edges, fisher_mean, left_out, sidecar, table
from tests.studies import bold, command, contents, expected, read

UPPER = np.triu_indices(4, 1)


def printed_commands(ended):
    return [shlex.split(line)[1:] for line in ended.text.splitlines() if line.startswith("  bids-clustcorr ")]


def test_halves_are_the_weighted_means_over_all_of_a_participants_runs(study):
    runs = [study.add(f"sub-0_ses-{seed}_task-rest", bold(seed, n)) for seed, n in enumerate([101, 40])]
    study.run("--retest-by", "half").expect(0)
    study.add("sub-1_task-rest", seed=5)
    study.run().expect(0, "1 done")
    study.group("--retest-by", "half").expect(0, "split-half CCC", "overestimates", "[runs_without_halves]")
    first, second = (
        fisher_mean([expected(run[..., half * n : (half + 1) * n]).clustered[UPPER] for run, n in pieces], [50, 20])
        for pieces in [list(zip(runs, [50, 20], strict=True))]
        for half in (0, 1)
    )
    (row,) = table(study, "concordance", "clustered").itertuples()
    assert (row.first, row.second) == ("half-1", "half-2")
    assert row.ccc == pytest.approx(reference.lins_ccc(first, second), abs=1e-5)
    assert "--retest-by half" in left_out(study)["sub-1_task-rest"]
    assert "overestimates" in sidecar(study, "summary")["SplitHalf"]
    assert "Split-half reliability" in (study.out / "logs/CITATION.md").read_text("utf-8")


@pytest.mark.parametrize("asked", [(), ("--retest-by", "half")])
def test_without_repeats_the_printed_commands_give_halves(study, tmp_path, asked):
    study.out = tmp_path / "my results"
    for seed in range(2):
        study.add(f"sub-{seed}_task-rest", seed=seed)
    study.run("--confounds", "trans_*", "csf", "--high-pass", 0.01, "--cut-height", "inf").expect(0)
    whole_runs = {name: data for name, data in contents(study.out).items() if name.endswith("relmat.tsv")}
    participant, group = printed_commands(
        command(study.root, study.out, "group", "--no-reports", *asked).expect(18 if asked else 0)
    )
    for arguments in (participant, group):
        command(*arguments, "--no-reports").expect(0)
    assert table(study, "summary").n_participants.tolist() == [2] * 3
    assert whole_runs.items() <= contents(study.out).items()


def test_every_length_uses_the_same_runs(study):
    lengths = {"0_ses-a": 100, "0_ses-b": 100, "1_ses-a": 100, "1_ses-b": 50, "2_ses-a": 100, "2_ses-b": 80}
    for seed, (scan, n) in enumerate(lengths.items()):
        study.add(f"sub-{scan}_task-rest", bold(seed, n))
    study.run("--durations", 60, 140, 900, "--retest-by", "half").expect(0)
    study.group().expect(0, "durations.tsv lacks 900 s", "[durations_on_fewer_runs]", "2 of the 3", "sub-1_ses-b")
    curve = table(study, "durations", "regional")
    assert curve[["seconds", "n_participants"]].to_numpy().tolist() == [[60, 2], [140, 2]]
    for row in curve.itertuples():
        pairs = [
            [edges(study.out, f"sub-{p}_ses-{s}*regional_desc-first{row.seconds}s*.tsv") for s in "ab"] for p in "02"
        ]
        assert row.ccc_mean == pytest.approx(np.mean([reference.lins_ccc(*pair) for pair in pairs]), abs=1e-5)
    assert table(study, "summary").n_participants.tolist() == [3] * 3
    study.group("--retest-by", "half").expect(0, "[durations_not_for_halves]")
    assert not (study.out / "group/durations.tsv").exists()


@pytest.fixture(scope="module")
def sherlock(real_data, tmp_path_factory):
    """The real cohort's output folder, with its group results copied to half/ and session/."""
    out = tmp_path_factory.mktemp("sherlock")
    options = ["--atlas", real_data / "atlases/atlas-pmctiles_dseg.nii.gz", "--denoise", "none", "--no-reports"]
    extras = ["--retest-by", "half", "--durations", 180, 360, 720]
    command(real_data / "sherlock", out, "participant", *options, *extras).expect(0)
    for unit in ("half", "session"):
        command(real_data / "sherlock", out, "group", *options, "--retest-by", unit).expect(0)
        shutil.copytree(out / "group", out / unit)
    return out


def test_sherlocks_halves_and_durations(sherlock, real_data):
    theirs, keys = read(real_data / "expected/sherlock_concordance.tsv"), ["estimator", "participant_id"]
    halves = read(sherlock / "half/concordance.tsv").set_index(keys).ccc.sort_index()
    wanted = theirs.query("repeats == 'half'").set_index(keys).ccc.sort_index()
    pd.testing.assert_series_equal(halves, wanted, atol=1e-4, rtol=0)
    curve, means = read(sherlock / "session/durations.tsv"), theirs.groupby(["estimator", "repeats"]).ccc.mean()
    assert curve.seconds.tolist() == [180, 360, 720] * 3 and set(curve.n_participants) == {17}
    assert_allclose(curve.ccc_mean, [means[r.estimator, f"first{r.seconds}s"] for r in curve.itertuples()], atol=1e-4)
    assert (curve.ccc_ci_low < curve.ccc_mean).all() and (curve.ccc_mean < curve.ccc_ci_high).all()


def test_sherlocks_overlap_is_that_of_its_written_matrices(sherlock):
    overlap = read(sherlock / "session/overlap.tsv")
    assert overlap.density.tolist() == overlap.dice_chance.tolist() == [0.02, 0.05, 0.1, 0.2] * 3
    for estimator, rows in overlap.groupby("estimator"):
        paths = sorted(sherlock.glob(f"sub-*/*/func/*stat-{estimator}_relmat.tsv"))
        ranked = [np.argsort(-edges(path.parent, path.name)) for path in paths]
        for row in rows.itertuples():
            networks = [set(order[: round(row.density * 66)]) for order in ranked]
            dice = np.array([[2 * len(a & b) / (len(a) + len(b)) for a in networks[::2]] for b in networks[1::2]])
            wanted = dice.diagonal().mean(), dice[~np.eye(17, dtype=bool)].mean()
            assert_allclose([row.dice_mean, row.dice_between], wanted, atol=1e-7)
            assert row.dice_ci_low < row.dice_mean < row.dice_ci_high


def test_sherlock_looks_smoothed_and_its_runs_are_comparable(sherlock):
    runs = read(sherlock / "session/runs.tsv")
    assert set(runs.comparability_flags) == {"smoothed"} and set(runs.voxel_size) == {"3x3x3"}


@pytest.mark.parametrize("part", [("--task-id", "rest"), ("--session-label", "a"), ("--participant-label", "0", "1")])
def test_the_printed_commands_add_no_run_and_lose_no_output(study, part):
    other = {"--task-id": "0_ses-a_task-film", "--session-label": "0_ses-b_task-rest"}.get(part[0], "2_ses-a_task-rest")
    for seed, scan in enumerate(["0_ses-a_task-rest", "1_ses-a_task-rest", other]):
        study.add(f"sub-{scan}", seed=seed)
    study.run(*part).expect(0)
    ended = study.group("--save-edges").expect(0)
    before = contents(study.out).keys()
    for arguments in printed_commands(ended):
        command(*arguments, "--no-reports").expect(0)
    assert len(table(study, "runs")) == 2 and table(study, "summary").n_participants.tolist() == [2] * 3
    assert before <= contents(study.out).keys()

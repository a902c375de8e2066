"""The methods text says what was done and no more, and the folder describes itself."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

from tests.studies import LABELS, NAMES, command, confounds, only

STEPS = (
    "brain mask",
    "steady state",
    "cosine",
    "were censored",
    "interpolated",
    "each half",
    "first 100 s",
    "density of 0.5",
)


def citation(study):
    return (study.out / "logs/CITATION.md").read_text("utf-8")


def test_a_step_is_told_once_any_run_has_had_it(study):
    options = ["--denoise", "simple", "--fd-threshold", 5, "--low-pass", 0.24]
    study.add(table=confounds().drop(columns="cosine00"))
    study.run(*options).expect(0)
    assert [words for words in STEPS if words in citation(study)] == [] and "none was censored" in citation(study)

    table = confounds().assign(
        non_steady_state_outlier00=[1] + [0] * 99, framewise_displacement=[0] * 50 + [9] + [0] * 49
    )
    study.add("sub-02_task-rest", table=table, mask=LABELS > 0)
    extras = ["--retest-by", "half", "--durations", 100, "--threshold", "density=0.5"]
    study.run(*options, *extras, "--participant-label", "02").expect(0)
    study.run(*options, "--participant-label", "01").expect(0)
    assert [words for words in STEPS if words not in citation(study)] == []
    assert "(where a run had one)" in citation(study) and "Power JD" in citation(study)
    assert "Not every run has" in citation(study)

    shutil.rmtree(study.out / "sub-02")
    study.run(*options, "--participant-label", "01").expect(0)
    assert [words for words in (*STEPS, "Not every run has") if words in citation(study)] == []

    study.run("--overwrite", "--participant-label", "01").expect(0)
    assert [words for words in (*STEPS, "Power", "regressed") if words in citation(study)] == []


@pytest.mark.parametrize(
    ("band", "told"), [((6, 9), []), ((18, 24), ["folded"]), ((12, 18), ["folded", "low-pass"]), (None, [])]
)
def test_the_motion_filter_is_told_as_it_was_applied(study, band, told):
    study.add(table=confounds() if band else confounds()[["csf"]])
    study.run("--head-radius", 35, "--motion-filter", *(band or (12, 18))).expect(0)
    assert [words for words in ("folded", "low-pass") if words in citation(study)] == told
    assert [words in citation(study) for words in ("Breathing", "35 mm")] == [bool(band)] * 2


def test_the_group_s_analysis_is_cited_while_its_results_stand(study):
    for session in "12":
        study.add(f"sub-01_ses-{session}_task-rest", seed=int(session))
    study.run().expect(0)
    assert "concordance" not in citation(study)
    for level in (study.group, study.run):
        level().expect(0)
        assert "concordance" in citation(study)
    study.run("--denoise", "motion", "--overwrite").expect(0)
    assert "concordance" not in citation(study)


def test_images_and_time_series_in_one_folder_are_both_described(study, tmp_path):
    study.add(mask=LABELS > 0)
    study.run("--denoise", "none").expect(0)
    table = tmp_path / "series/sub-02/func/sub-02_task-rest_atlas-Toy_timeseries.tsv"
    table.parent.mkdir(parents=True)
    signals = np.random.default_rng(0).standard_normal((100, 4))
    pd.DataFrame(signals, columns=NAMES).to_csv(table, sep="\t", index=False)
    command(tmp_path / "series", study.out, "participant", "--no-reports").expect(0)
    text = citation(study)
    assert all(fact in text for fact in ("Ward JH", "Lbath H", "images", "time series (regional)", "Toy (4 regions)"))
    assert "The runs were" not in text and "where a run had one" not in text

    shutil.rmtree(study.out / "sub-01")
    command(tmp_path / "series", study.out, "participant", "--no-reports").expect(0)
    assert "Ward" not in citation(study) and "images" not in citation(study)


def test_users_text_stays_text_and_ordinary_names_stay_plain(study, tmp_path):
    columns = ["<script>a</script>", "*a*", "_b_", "`c`", "[d](e)", "&amp;", "~~f~~", "g\\*h", "i_j"]
    variable = "<b>*site*</b>"
    (tmp_path / "extra").mkdir()
    for seed, participant in enumerate("1234"):
        study.add(f"sub-{participant}_task-rest", seed=seed)
        extra = pd.DataFrame(np.random.default_rng(seed).standard_normal((100, 9)), columns=columns)
        extra.to_csv(tmp_path / f"extra/sub-{participant}_task-rest_timeseries.tsv", sep="\t", index=False)
    (study.root / "participants.tsv").write_text(f"participant_id\t{variable}\n1\tA\n2\tA\n3\tB\n4\tB\n")
    options = ["--extra-confounds", tmp_path / "extra", "--confounds", "trans_x", "--retest-by", "half"]
    study.run(*options).expect(0)
    study.group(*options, "--group-by", variable).expect(0)

    blocks = MarkdownIt("commonmark").enable("strikethrough").parse(citation(study))
    spans = [span for block in blocks for span in block.children or ()]
    assert {span.type for span in spans} == {"text"}
    shown = "".join(span.content for span in spans)
    assert [name for name in (*columns, variable) if name not in shown] == []
    assert "trans_x" in citation(study) and "i_j" in citation(study)


def test_an_earlier_release_s_cache_is_rebuilt_and_keeps_the_group_s_paragraph(study):
    study.add(mask=LABELS > 0)
    study.add("sub-02_task-rest")
    study.run().expect(0)
    (study.out / "group").mkdir()
    earlier = {"Steps": {"mask": "01"}, "Atlases": {}, "Group": "By Lin, 1989.", "FormatVersion": 3}
    (study.out / "logs/methods.json").write_text(json.dumps(earlier))
    study.run("--participant-label", "02").expect(0)
    assert all(fact in citation(study) for fact in ("By Lin, 1989.", "Lin LI", "where a run had one"))


def test_the_folder_describes_itself_and_keeps_a_readme_of_the_user_s(study):
    study.add(space="space-T1w")
    study.run().expect(0)
    assert "bids-clustcorr" in (study.out / "README").read_text("utf-8")
    assert {"Name", "License"} <= json.loads((study.out / "atlas-test_description.json").read_text("utf-8")).keys()
    reference = json.loads(only(study.out, "*dseg.json").read_text("utf-8"))["SpatialReference"]
    assert (study.root / reference.removeprefix("bids:preprocessed:")).is_file()
    (study.out / "README").write_text("Mine.")
    (study.out / "atlas-test_description.json").write_text('{"License": "CC0"}')
    study.run("--overwrite").expect(0)
    assert json.loads((study.out / "atlas-test_description.json").read_text("utf-8"))["License"] == "CC0"
    assert (study.out / "README").read_text() == "Mine."

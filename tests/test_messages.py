"""Sentences may be reworded freely, and name options as the user writes them."""

import json

import pytest

from bids_clustcorr import ClusteredConnectivity
from tests.studies import LABELS, bold, contents, only


def test_an_option_is_a_flag_for_the_command_and_an_argument_in_python(study):
    study.add()
    study.run("--min-coverage", 2).expect(2, "--min-coverage")
    with pytest.raises(ValueError, match="^min_coverage"):
        ClusteredConnectivity(study.atlas, min_coverage=2).fit()


@pytest.mark.parametrize("more", [(), ("--threshold", "r=0.1", "--durations", 400)])
def test_a_result_with_other_sentences_is_finished_and_left_as_it_is(study, more):
    study.add(mask=LABELS < 4)
    study.add("sub-02_task-rest", bold(1, 50))
    study.run("--min-time", 120, *more).expect(0, "1 done", "1 excluded")
    assert study.sidecar()["Warnings"]
    content = study.sidecar()
    content["Warnings"] = ["Other words."] * len(content["Warnings"])
    only(study.out, "*_regions.json").write_text(json.dumps(content), "utf-8")
    before = contents(study.out)
    study.run("--min-time", 120, *more).expect(0, "1 skipped")
    assert contents(study.out) == before

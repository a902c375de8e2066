"""Every cause is declared once, can be accepted by name, and is in the manual."""

import ast
import json
from pathlib import Path

import pytest

import bids_clustcorr
from bids_clustcorr import ClusteredConnectivity
from bids_clustcorr._consequences import all_causes
from docs.tools import findings


def test_each_cause_in_the_source_is_known_and_declared_once():
    declared = []
    for path in Path(bids_clustcorr.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            declares = isinstance(node, ast.Call) and ast.unparse(node.func) in ("Cause", "doubt_about_names")
            if declares and isinstance(node.args[0], ast.Constant):
                declared.append(node.args[0].value)
    assert sorted(declared) == sorted(all_causes())


def test_the_manual_lists_the_causes_as_they_are_declared():
    assert findings.PAGE.read_text("utf-8") == findings.page(), "Run: python -m docs.tools.findings"


def test_an_unknown_cause_is_refused_with_the_nearest(study):
    study.add()
    for level in ("participant", "group"):
        study.run("--accept", "volume_rule", level=level).expect(2, "volume_rule", "volumes_rule")
    assert not study.out.exists()
    with pytest.raises(ValueError, match="^accept.*volumes_rule"):
        ClusteredConnectivity(study.atlas, accept="volume_rule").fit()


def test_a_folder_keeps_what_it_has_accepted_and_its_sound_results(study):
    for seed in (1, 2):
        study.add(f"sub-01_ses-{seed}_task-rest", seed=seed)
    stored = study.out / "logs/accepted.json"
    study.run().expect(0, "2 done")
    study.run("--accept", "volumes_rule", "--dry-run").expect(0)
    assert not stored.exists()
    study.run("--accept", "volumes_rule").expect(0, "2 skipped")
    study.group("--accept", "scans_swapped").expect(0)
    study.run().expect(0, "2 skipped")
    assert json.loads(stored.read_text("utf-8"))["Accepted"] == ["scans_swapped", "volumes_rule"]
    study.run("--accept", "none").expect(0, "2 skipped")
    assert not stored.exists()

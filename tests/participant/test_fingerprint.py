"""Every setting is part of what a finished result is recognised by."""

from dataclasses import dataclass, fields, replace

import pytest

from bids_clustcorr._participant.staleness import fingerprint
from bids_clustcorr._settings import Settings


@dataclass(frozen=True)
class LaterSettings(Settings):
    new: object = None


@pytest.fixture
def fingerprint_of(study, monkeypatch):
    """The fingerprint of a real run, as if it had other settings."""
    given = []
    monkeypatch.setattr("bids_clustcorr._participant.planning.fingerprint", lambda *both: given.append(both) or "")
    study.add()
    study.run("--dry-run").expect(0)
    checked, atlas = given[0]
    return lambda settings: fingerprint(replace(checked, design=replace(checked.design, settings=settings)), atlas)


def changed(name, value):
    settings = LaterSettings()
    object.__setattr__(settings, name, value)
    return settings


def test_each_value_of_each_setting_has_its_own_fingerprint(fingerprint_of):
    every = [
        changed(setting.name, value)
        for setting in fields(LaterSettings)
        for value in (0, False, 7, "other")
        if value is not setting.default and setting.name != "accept"
    ]
    assert len({fingerprint_of(settings) for settings in [LaterSettings(), *every]}) == len(every) + 1


def test_a_new_setting_at_its_default_changes_no_fingerprint(fingerprint_of):
    assert fingerprint_of(LaterSettings()) == fingerprint_of(Settings())


def test_accepting_a_cause_changes_no_fingerprint(fingerprint_of):
    assert fingerprint_of(Settings(accept=("volumes_rule",))) == fingerprint_of(Settings())

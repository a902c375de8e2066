"""The binary copies of the edges change no result, whatever has happened to them."""

import pytest

from bids_clustcorr._study import samples
from tests.group.helpers import retested
from tests.studies import contents, only


@pytest.fixture
def copies(study):
    retested(study, 3)
    study.run().expect(0)
    return sorted(study.out.rglob("*_edges.bin"))


def test_copies_that_are_missing_stale_or_damaged_give_the_same_results(study, copies, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(samples, "read_upper_triangle")  # sound copies need no parsing
        study.group("--save-edges").expect(0)
    from_copies = contents(study.out / "group")

    missing, stale, flipped, cut, emptied, folder = copies
    stale.write_bytes(missing.read_bytes())
    missing.unlink()
    flipped.write_bytes(bytes([*flipped.read_bytes()[:3], 1, *flipped.read_bytes()[4:]]))
    cut.write_bytes(cut.read_bytes()[:-5])
    emptied.write_bytes(b"")
    folder.unlink()
    folder.mkdir()
    study.group("--save-edges").expect(0)
    assert contents(study.out / "group") == from_copies


def test_an_edited_table_is_noticed_beside_a_sound_copy(study, copies):
    path = only(study.out, "sub-1_ses-a*regional_relmat.tsv")
    path.write_bytes(path.read_bytes().replace(b"1.00000000", b"0.99999999", 1))
    study.group().expect(65, path.name)

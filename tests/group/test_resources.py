import re

from bids_clustcorr._reliability import identity
from bids_clustcorr._study import reading as workers
from tests.group.helpers import retested
from tests.studies import contents, only


def test_results_do_not_depend_on_the_workers_and_their_errors_are_ours(study, monkeypatch):
    retested(study, 3)
    study.run().expect(0)
    monkeypatch.setattr(identity, "TILE", 2)
    study.group("--nprocs", 1, "--save-sessions").expect(0)
    alone = contents(study.out / "group")
    monkeypatch.setattr(workers, "_SECONDS_TO_START", 0)
    monkeypatch.setattr(workers, "_SECONDS_A_BATCH", 0)
    monkeypatch.setattr(workers, "_FEWEST_SHOWN", 0)
    monkeypatch.setattr("bids_clustcorr._cli.main._SECONDS_BETWEEN_LINES", -1)
    study.group("--nprocs", 2, "--save-sessions").expect(0, "Reading clustered: 6 of 6", "Comparing regional: 6 of 6")
    assert contents(study.out / "group") == alone
    path = only(study.out, "sub-2_ses-a*clustered_relmat.tsv")
    path.write_text("")
    study.group("--nprocs", 2).expect(65, path.name)


def test_what_cannot_fit_is_refused_before_any_matrix_is_read_with_an_amount_that_is_enough(study):
    retested(study, 2)
    study.run().expect(0)
    path = only(study.out, "sub-1_ses-a*clustered_relmat.tsv")
    whole = path.read_bytes()
    path.write_text("")
    needed = re.search(r"needs about (\d+) MB", study.group("--mem-mb", 200).expect(65).text)[1]
    path.write_bytes(whole)
    study.group("--mem-mb", needed).expect(0)

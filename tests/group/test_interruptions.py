"""Whenever and however the group level stops, the folder holds one call's results."""

import errno
import itertools
import multiprocessing
import os
import shutil
import signal
import threading
from pathlib import Path

import pytest

from bids_clustcorr import read_results
from bids_clustcorr._outputs.files import write_file
from tests.group.helpers import retested
from tests.studies import contents


def results_of(study):
    return {name: data for name, data in contents(study.out).items() if name.startswith(("group/", "group.html"))}


def as_read(study):
    results = read_results(study.out)
    return set(results.matrices()[1].participant_id), set(results.group_table("participants").participant_id)


@pytest.fixture
def calls(study, tmp_path, monkeypatch):
    """Two calls that exclude different people, each with its results. The folder is left with the first's."""
    retested(study, 3)
    study.run().expect(0)
    (study.out / "group/figures").mkdir(parents=True)
    (study.out / "group/figures/notes.txt").write_text("mine")
    # A stand-in for the report, whose figures would only multiply the writes.
    draw = lambda _, aside, results, __: write_file(aside / "group.html", str(list(results[0].repeats.rows)))  # noqa: E731
    monkeypatch.setattr("bids_clustcorr._reports.group.write_group_report", draw)
    found = []
    for person in (1, 0):
        (tmp_path / f"{person}.csv").write_text(f"participant_id\n{person}\n")
        options = ["--exclude", tmp_path / f"{person}.csv"]
        for _ in range(2):  # the second has nobody's return to warn of
            study.group(*options, reports=True).expect(0)
        found.append(
            (options, {name: data for name, data in results_of(study).items() if ".json" not in name}, as_read(study))
        )
    return found[::-1]


def stop_at(step, how):
    """Have the process stop at one of its renames, by which every write ends."""
    steps = itertools.count()
    for name in ("replace", "rename"):

        def stopping(*arguments, original=getattr(os, name), **keywords):  # noqa: B008
            if next(steps) == step:
                if how == "kill":
                    os.kill(os.getpid(), signal.SIGKILL)
                raise OSError(errno.ENOSPC, "No space left on device") if how == "disk" else KeyboardInterrupt
            return original(*arguments, **keywords)

        setattr(os, name, stopping)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(("how", "code"), [("disk", 73), ("interrupt", 130), ("kill", -signal.SIGKILL)])
def test_a_stop_at_any_write_leaves_the_earlier_results_or_the_new(study, calls, tmp_path, how, code):
    (_, *earlier), (options, *new) = calls
    shutil.copytree(study.out, tmp_path / "before")

    def child(step):
        stop_at(step, how)
        ended = study.group(*options, reports=True)
        os._exit(1 if "Traceback" in ended.text else ended.code)

    seen = []
    for step in itertools.count():
        shutil.rmtree(study.out)
        shutil.copytree(tmp_path / "before", study.out)
        job = multiprocessing.get_context("fork").Process(target=child, args=(step,))
        job.start(), job.join()
        if job.exitcode == 0 and step > 20 and seen[-1]:
            break
        assert job.exitcode in (code, 0)
        files, read = (
            {name: data for name, data in results_of(study).items() if ".json" not in name and "/." not in name},
            as_read(study),
        )
        seen.append(read == new[1])
        wanted = new if seen[-1] else earlier
        assert read == wanted[1] and files.items() <= wanted[0].items()
        assert files == wanted[0] or how == "kill" or seen[-1]
        if how == "kill" or seen[-1]:
            study.group(*options, reports=True).expect(0)
            assert new[0].items() <= results_of(study).items() and not list(study.out.glob(".group*"))
    assert seen == sorted(seen) and len(set(seen)) == 2


def test_two_calls_at_once_without_locks_leave_one_calls_results(study, calls, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    rename, (first, second) = Path.rename, calls

    def overtaken(path, target):
        """The other call does all its work between this one's two renames."""
        monkeypatch.setattr(Path, "rename", rename)
        other = threading.Thread(target=study.group, args=first[0], kwargs={"reports": True})
        other.start(), other.join()
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", overtaken)
    study.group(*second[0], reports=True).expect(0)
    assert second[1].items() <= results_of(study).items() and as_read(study) == second[2]
    assert not list(study.out.glob(".group*"))


def test_a_file_in_the_place_of_the_groups_folder_is_kept(study):
    retested(study, 2)
    study.run().expect(0)
    (study.out / "group").write_text("sub-0 patient")
    study.group().expect(73, str(study.out / "group"))
    assert (study.out / "group").read_text() == "sub-0 patient"

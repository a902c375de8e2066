"""Whenever and however the group level stops, the folder holds one call's results."""

import errno
import itertools
import json
import multiprocessing
import os
import re
import shutil
import signal
import socket
from pathlib import Path

import pytest

from bids_clustcorr import read_results
from bids_clustcorr._group import level
from bids_clustcorr._outputs.files import write_file
from bids_clustcorr._outputs.group_swap import repair_group
from tests.group.helpers import retested
from tests.studies import contents


def results_of(study):
    """The group's tables and report, without the sidecars, which hold warnings about earlier calls."""
    files = {f"group/{name}": data for name, data in contents(study.out / "group").items()}
    files |= {path.name: path.read_bytes() for path in study.out.glob("group.html")}
    return {name: data for name, data in files.items() if ".json" not in name and "/." not in name}


def as_read(study):
    """Who counts, and who is in the group's tables. None if the reader is told that these are being replaced."""
    results = read_results(study.out)
    try:
        return set(results.matrices()[1].participant_id), set(results.group_table("participants").participant_id)
    except ValueError as error:
        assert "being replaced" in str(error)
    return None


USERS_FILES = ("notes.txt", ".hidden", ".summary.tsv.part", "subgroups.tsv", "figures/notes.txt", "final/summary.tsv")


def furnish(study):
    """Make `group/` a link to a folder that only the lab may read, with files, links and folders of its users."""
    shared = study.out.with_name("shared")
    for name in USERS_FILES:
        (shared / name).parent.mkdir(parents=True, exist_ok=True)
        (shared / name).write_text(name)
    (shared / "empty").mkdir()
    (shared / "latest.tsv").symlink_to("summary.tsv")
    (shared / "final").chmod(0o555)
    shared.chmod(0o2770)
    if os.getuid() == 0:
        os.chown(shared, -1, 4321)
    (study.out / "group").symlink_to(shared)


def users_things(study):
    group = study.out / "group"
    paths = [group, group.resolve(), *(group / name for name in (*USERS_FILES, "empty", "final", "latest.tsv"))]
    identities = [(status.st_ino, status.st_mode, status.st_gid) for status in map(os.lstat, paths)]
    return identities, [(group / name).read_text() for name in USERS_FILES]


def hidden(study):
    return {path.name for path in (*study.out.glob(".group*"), *(study.out / "group").glob(".*"))} - set(USERS_FILES)


@pytest.fixture
def calls(study, tmp_path, monkeypatch):
    """Two calls that exclude different people, each with its results. The folder is left with the first's."""
    retested(study, 3)
    study.run().expect(0)
    furnish(study)
    # A stand-in for the report, whose figures would only multiply the writes.
    draw = lambda _, aside, results, __: write_file(aside / "group.html", str(list(results[0].repeats.rows)))  # noqa: E731
    monkeypatch.setattr("bids_clustcorr._reports.group.write_group_report", draw)
    found = []
    for person in (1, 0):
        (tmp_path / f"{person}.csv").write_text(f"participant_id\n{person}\n")
        options = ["--exclude", tmp_path / f"{person}.csv"]
        study.group(*options, reports=True).expect(0)
        found.append((options, results_of(study), as_read(study)))
    return found[::-1]


def stop_at(step, how):
    """Have the process stop at one of its renames or removals. Of the tables, which fare alike, only two count."""
    steps = itertools.count()
    for name in ("replace", "rename", "unlink", "rmdir"):

        def stopping(path, *arguments, original=getattr(os, name), **keywords):  # noqa: B008
            is_alike = re.search(r"(?<!runs)(?<!summary)\.tsv|(?<!runs)(?<!call)\.json", str(path))
            if not is_alike and os.path.lexists(path) and next(steps) == step:
                if how == "kill":
                    os.kill(os.getpid(), signal.SIGKILL)
                raise OSError(errno.ENOSPC, "No space left on device") if how == "disk" else KeyboardInterrupt
            return original(path, *arguments, **keywords)

        setattr(os, name, stopping)
    return steps


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    ("how", "code", "stride"), [("disk", 73, 7), ("interrupt", 130, 7), ("kill", -signal.SIGKILL, 1)]
)
def test_a_stop_at_any_write_leaves_one_calls_results_and_the_users_things(study, calls, how, code, stride):
    things = users_things(study)
    (study.out / "group/runs.tsv").chmod(0o600)

    def child(step, options):
        socket.gethostname = lambda: "another-node"
        steps = stop_at(step, how)
        ended = study.group(*options, reports=True)
        os._exit(1 if "Traceback" in ended.text else ended.code if next(steps) > step else 99)

    seen = []
    earlier, new = calls
    for step in itertools.count(step=stride):
        job = multiprocessing.get_context("fork").Process(target=child, args=(step, new[0]))
        job.start(), job.join()
        if job.exitcode == 99:
            break
        assert job.exitcode in (code, 0) and users_things(study) == things
        files, read = results_of(study), as_read(study)
        if read is None:
            assert files.items() <= earlier[1].items() or files.items() <= new[1].items()
        else:
            assert (files, read) in (earlier[1:], new[1:])
        seen.append([earlier[2], None, new[2]].index(read))

        repair_group(study.out)  # as each call does first
        if seen[-1]:
            earlier, new = new, earlier
        assert (results_of(study), as_read(study)) == earlier[1:] and not hidden(study)
        assert users_things(study) == things and (study.out / "group/runs.tsv").stat().st_mode & 0o777 == 0o600
    assert seen == sorted(seen) and {0, 1} <= set(seen)


@pytest.mark.parametrize("has_locks", [True, False])
def test_a_call_on_another_node_leaves_a_running_call_alone(study, calls, monkeypatch, has_locks):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    if not has_locks:
        monkeypatch.setattr("fcntl.flock", refuse)
    write, (first, second) = level.write_call, calls

    def overtaken(*arguments):
        monkeypatch.setattr(level, "write_call", write)
        monkeypatch.setattr(socket, "gethostname", lambda: "another-node")
        study.group(*first[0], reports=True).expect(0)
        write(*arguments)

    monkeypatch.setattr(level, "write_call", overtaken)
    study.group(*second[0], reports=True).expect(0)
    assert (results_of(study), as_read(study)) == second[1:] and not hidden(study)


def test_a_call_that_finds_another_half_done_finishes_it(study, calls, monkeypatch):
    """Without locks, and with `group/` on another disk than the report."""

    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    replace, (first, second) = Path.replace, calls
    others = [lambda: study.group(*first[0], reports=True).expect(0)]

    def overtaken(path, target):
        if path.name == "group.html":
            raise OSError(errno.EXDEV if path.exists() else errno.ENOENT, "not here")
        if path.name == "runs.tsv" and others:
            others.pop()()
        return replace(path, target)

    monkeypatch.setattr("fcntl.flock", refuse)
    monkeypatch.setattr(Path, "replace", overtaken)
    study.group(*second[0], reports=True).expect(0)
    assert (results_of(study), as_read(study)) == first[1:] and not hidden(study) and not others


def test_a_users_file_is_not_replaced_by_a_result_of_its_name(study, calls):
    things = users_things(study)
    (study.root / "participants.tsv").write_text("participant_id\tsite\nsub-1\ta\nsub-2\ta\nsub-0\tb\n")
    study.group("--group-by", "site").expect(73, str(study.out / "group/subgroups.tsv"))
    assert users_things(study) == things and results_of(study) == calls[0][1] and not hidden(study)


def test_what_a_call_no_longer_writes_is_removed_but_not_a_users_copy_of_it(study):
    retested(study, 3)
    study.run().expect(0)
    study.group("--save-sessions").expect(0)
    group = study.out / "group"
    for extension in ("tsv", "json"):
        shutil.copy(group / f"summary.{extension}", group / f"comparison.{extension}")
    study.group().expect(0)
    assert not (group / "sessions").exists() and (group / "comparison.tsv").exists()


@pytest.mark.parametrize("had_swapped", [False, True])
def test_what_version_0_3_had_hidden_when_it_was_killed_comes_back(study, had_swapped):
    retested(study, 3)
    study.run().expect(0), study.group().expect(0)
    group = study.out / "group"
    call = json.loads((group / "call.json").read_text())
    del call["Files"]
    (group / "call.json").write_text(json.dumps(call))
    wanted = as_read(study), results_of(study)
    working = study.out / ".group.0a1b2c3d-77-0a1b2c3d"
    shutil.copytree(group, working / "group")
    for name in USERS_FILES:
        (group / name).parent.mkdir(exist_ok=True)
        (group / name).write_text(name)
    (working / "earlier").mkdir()
    group.rename(working / "earlier/group")
    if had_swapped:
        (working / "group").rename(group)

    assert as_read(study) == wanted[0]
    study.group().expect(0)
    assert all((group / name).read_text() == name for name in USERS_FILES) and not hidden(study)
    assert wanted[1].items() <= results_of(study).items()


def test_a_file_in_the_place_of_the_groups_folder_is_kept(study):
    retested(study, 2)
    study.run().expect(0)
    (study.out / "group").write_text("sub-0 patient")
    study.group().expect(73, str(study.out / "group"))
    assert (study.out / "group").read_text() == "sub-0 patient"

"""Replacing the group's results, inside a `group/` that stays the same folder and keeps its users' files.

A call makes its files in a hidden folder in `group/`. Once they are complete, one rename makes them pending. From then
on readers are told that the results are being replaced, and any call can finish the work: the earlier files are
removed, and only then do the new ones move in. So the files in sight are always one call's, though maybe not all.
"""

import errno
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bids_clustcorr._errors import DataError, OutputError, UnavailableError
from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.fetching import is_there, open_own
from bids_clustcorr._outputs.files import (
    json_text,
    keep_access,
    read_own_json,
    remove,
    remove_if_empty,
    write_file,
    writing,
)
from bids_clustcorr._outputs.group_call import EARLIER, OUTDATED_MARK, PENDING, keep_exclusions, pending_calls
from bids_clustcorr._outputs.group_files import GROUP_FIGURES, group_files
from bids_clustcorr._outputs.leftovers import JOB_TAG, is_abandoned, job_tag
from bids_clustcorr._outputs.locks import locked, take_lock
from bids_clustcorr._outputs.records import value_in
from bids_clustcorr._wording import listing

_IN_USE = names.LOCK.name  # in a working folder: the lock that its call holds
_ALWAYS_OURS = (names.GROUP_REPORT, OUTDATED_MARK, names.GROUP / ".report.html", names.GROUP_CALL)


@contextmanager
def replacing_group(root: Path) -> Iterator[Path]:
    """Give an empty folder to write `group/` and the report into. If all goes well, they replace the present ones.

    Whatever is written there is listed in its call.json, and so counts as the app's own from then on.
    """
    with suppress(FileNotFoundError):
        open_own(root / names.EXCLUSIONS).close()  # unless it is fetched, its reasons would be lost
    repair_group(root)
    group = root / names.GROUP
    tag = job_tag()
    working = group / f".call.{tag}"
    aside = working / "new" / tag
    with ExitStack() as stack:
        with locked(root), writing(group):
            if not group.is_dir():
                group.mkdir()
                stack.callback(remove_if_empty, group)
            stack.callback(shutil.rmtree, working, ignore_errors=True)
            aside.mkdir(parents=True)
            (working / _IN_USE).touch()
            take_lock(working / _IN_USE, 0, stack)
        yield aside

        with locked(root), writing(group):
            _list_files(aside)
            _finish_pending(root)
            _prepare(root, aside)
            (working / _IN_USE).stat()  # where locks hold only on one node, another call may have cleared this one
            aside.parent.rename(root / PENDING)
            _finish_pending(root)


def repair_group(root: Path) -> None:
    """Finish what killed calls had made complete, and remove what they had not."""
    group = root / names.GROUP
    if not any([*group.glob(".call.*"), *pending_calls(root), *root.glob(".group.*")]):
        return
    with locked(root), writing(group):
        _recover_from_renaming(root)
        _finish_pending(root)
        for working in group.glob(".call.*"):
            with suppress(OSError):  # its call is running, or is a colleague's
                if re.fullmatch(rf"\.call\.{JOB_TAG}", working.name) and _is_dead(working):
                    (working / _IN_USE).unlink(missing_ok=True)
                    shutil.rmtree(working)


def remove_group(root: Path) -> None:
    """Remove the group's results, and keep their exclusions. The caller holds the folder's lock."""
    with writing(root / names.GROUP):
        _recover_from_renaming(root)
        _finish_pending(root)
    keep_exclusions(root)
    remove(root / name for name in _own_files(root))


def _is_dead(working: Path) -> bool:
    with ExitStack() as stack:
        return take_lock(working / _IN_USE, 0, stack) or is_abandoned(working)


def _files_in(folder: Path) -> list[Path]:
    """Relative to the folder, with `group/` before the report that links to its files."""
    return sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file())


def _list_files(aside: Path) -> None:
    content = read_own_json(aside / names.GROUP_CALL)
    content["Files"] = [name.as_posix() for name in _files_in(aside)]
    write_file(aside / names.GROUP_CALL, json_text(content))


def _own_files(root: Path) -> list[Path]:
    """What the latest call wrote, relative to `root`: the report first, and call.json last."""
    try:
        listed = map(Path, value_in(read_own_json(root / names.GROUP_CALL), "Files", list[str]))
        files = [name for name in listed if name.is_relative_to(names.GROUP) and ".." not in name.parts]
    except UnavailableError:
        raise
    except (DataError, ValueError):  # versions up to 0.3 kept no list
        files = [path.relative_to(root) for path in group_files(root) if _is_vouched_for(path)]
    files = [name for name in files if name not in _ALWAYS_OURS]
    files.sort(key=lambda name: name.suffix == ".json")  # a sidecar vouches for its table to the last
    return [*_ALWAYS_OURS[:-1], *files, names.GROUP_CALL]


def _is_vouched_for(path: Path) -> bool:
    """Whether a file that has one of our names also has one of our sidecars."""
    if path.parent.name == GROUP_FIGURES.name:  # theirs do not say who wrote them
        return True
    try:
        read_own_json(path.with_suffix(".json"))
    except DataError as error:
        return isinstance(error, UnavailableError)
    return True


def _prepare(root: Path, aside: Path) -> None:
    """Refuse a replacement that would cost a user's file or could not be finished. Files keep their mode and group."""
    earlier = {name for name in _own_files(root) if is_there(root / name)}
    new = _files_in(aside)
    in_the_way = []
    for name in new:
        path = root / name
        is_unlisted = is_there(path) and name not in earlier
        if path.is_dir() or (is_unlisted and not _is_vouched_for(path)):
            in_the_way.append(path)
    if in_the_way:
        raise OutputError(
            f"The group's results would replace what this app did not write: {listing(in_the_way, 4)}.",
            "Rename it or move it, and run the same command again. The earlier results are kept.",
        )
    for folder in sorted({(root / name).parent for name in (*earlier, *new)}):
        with writing(folder):
            if not folder.is_dir():
                folder.mkdir()
                _share_like_group(root, folder)
            if not os.access(folder, os.W_OK | os.X_OK):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    for name in new:
        keep_access(root / name, aside / name)
    for folder in aside.parent.glob("**/"):
        _share_like_group(root, folder)


def _share_like_group(root: Path, folder: Path) -> None:
    """Whoever may write to `group/` must be able to replace what this call has made, whatever its umask."""
    with suppress(OSError):  # some mounts have no modes
        shutil.copymode(root / names.GROUP, folder)


def _finish_pending(root: Path) -> None:
    """Put complete results in their place. After a kill at any step, this can start again."""
    for aside in pending_calls(root):
        call = aside / names.GROUP_CALL
        earlier = _own_files(root)[:-1]
        for name in earlier:
            if call.exists():  # if not, the files in place are the new ones
                (root / name).unlink(missing_ok=True)
        for name in (names.GROUP_CALL, *_files_in(aside)):
            _move(aside / name, root / name)
        for folder in {(root / name).parent for name in earlier} - {root, root / names.GROUP}:
            with suppress(FileNotFoundError):
                has_chosen_permissions = folder.lstat().st_mode != (root / names.GROUP).stat().st_mode
                if not has_chosen_permissions:
                    remove_if_empty(folder)
        keep_exclusions(root)
        with suppress(FileNotFoundError):
            shutil.rmtree(aside)
    remove_if_empty(root / PENDING)


def _move(source: Path, target: Path) -> None:
    try:
        target.parent.mkdir(exist_ok=True)
        source.replace(target)
    except OSError as error:
        if error.errno == errno.EXDEV:  # one of the folders is a link to another disk
            write_file(target, source.read_bytes(), like=source)
            source.unlink()
        elif source.exists():  # if not, it has been moved already
            raise


def _recover_from_renaming(root: Path) -> None:
    """Bring back what version 0.3, which renamed `group/` itself, had hidden when it was killed."""
    for working in root.glob(".group.*-*-*"):
        with suppress(OSError):  # what cannot be brought back must stay
            hidden = sorted(working.glob(f"**/{EARLIER}/{names.GROUP}"))
            for folder in hidden:
                if not is_there(root / names.GROUP):
                    folder.rename(root / names.GROUP)
                elif not folder.is_symlink():
                    ours = {folder.parent / name for name in _own_files(folder.parent)}
                    _bring_back(folder, root / names.GROUP, ours)
            if hidden or is_abandoned(working):
                shutil.rmtree(working)


def _bring_back(folder: Path, group: Path, ours: set[Path]) -> None:
    for path in set(folder.iterdir()) - ours:
        target = group / path.name
        if path.is_dir() and any(file.parent == path for file in ours):
            target.mkdir(exist_ok=True)
            _bring_back(path, target, ours)
        elif is_there(target):
            raise FileExistsError(target)
        else:
            path.rename(target)

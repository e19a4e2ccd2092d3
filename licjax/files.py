"""Finds, reads and writes files, with one-line errors and no partial output."""

import contextlib
import errno
import os
import re
import stat
import sys
import time
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

from licjax.errors import LicjaxError

_REPLACEMENT_TRIES = 100
_READ_FAULTS: dict[int | None, str] = {
    errno.ENOENT: "no such file or folder; check the path",
    errno.ENOTDIR: "no such file or folder; check the path",
    errno.EISDIR: "this is a folder; name a file",
    errno.EACCES: "no permission to read it; check its owner and mode",
}
_WRITE_FAULTS: dict[int | None, str] = {
    errno.EACCES: "no permission to write there; choose another folder",
    errno.EROFS: "the file system is read-only; choose another folder",
    errno.ENOSPC: "the disk is full; free some space",
    errno.ENAMETOOLONG: "the name is too long; choose a shorter one",
}


def refuse_urls(*given: object) -> None:
    """Refuses each URL among these values, since pathlib would take gs://bucket for a folder named "gs:"."""
    for path in (os.fspath(x) for x in given if isinstance(x, str | os.PathLike)):
        scheme = re.match(r"([a-zA-Z][\w+.-]+:)(//?)", path)
        if scheme and (scheme[2] == "//" or not os.path.isdir(scheme[1])):
            raise LicjaxError(f"{path}: this is a URL; copy or mount it, and give a local path")


@contextlib.contextmanager
def open_for_reading(path: Path) -> Iterator[BinaryIO]:
    """Opens a file in binary mode. An OSError while it is open becomes a LicjaxError too."""
    try:
        with Path(path).open("rb") as file:
            yield file
    except OSError as error:
        raise _read_error(path, error) from error


def read_bytes(path: Path) -> bytes:
    """Returns the whole content of a file."""
    with open_for_reading(path) as file:
        return file.read()


def find_files(folder: Path, suffixes: Collection[str] | None = None) -> list[Path]:
    """Lists, in sorted order, the files under `folder` that end in one of `suffixes`, in any case.

    Hidden files and folders are skipped. Without `suffixes`, all that is no folder is listed, hidden or not.
    Links are followed, and a folder that can be reached by several routes is listed once. A broken link is
    listed, so that reading it reports the fault.
    """
    wanted = {suffix.lower() for suffix in suffixes or ()}
    found: list[Path] = []
    visited: set[str] = set()
    pending = [Path(folder)]
    while pending:
        current = pending.pop()
        target = os.path.realpath(current)
        if target in visited:
            continue
        visited.add(target)
        try:
            for path in sorted(path for path in current.iterdir() if not (wanted and path.name[0] == ".")):
                if path.is_dir():
                    # Links wait until last, so that a folder goes by its own name where it can.
                    pending.insert(0 if path.is_symlink() else len(pending), path)
                elif not wanted or (path.suffix.lower() in wanted and (path.is_file() or not path.exists())):
                    found.append(path)
        except NotADirectoryError:
            raise LicjaxError(f"{current}: this is not a folder; name one") from None
        except OSError as error:
            raise _read_error(current, error) from error
    return sorted(found)


def check_writable(path: Path, *, overwrite: bool) -> None:
    """Refuses now, before any long work, a path that `write_atomically` would refuse. Creates nothing."""
    refuse_urls(path)
    try:
        if path.is_dir():
            raise LicjaxError(f"{path}: this is a folder; name a file")
        if path.exists() and not path.is_file():
            # Renaming over a device or a pipe would replace it instead of writing to it.
            raise LicjaxError(f"{path}: this is not a regular file; name another output")
        if os.path.lexists(path) and not overwrite:
            raise _exists_error(path)
        folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
        if not folder.is_dir():
            raise LicjaxError(f"{path}: {folder} is not a folder; choose another path")
    except OSError as error:
        raise write_error(path, error) from error
    if not os.access(folder, os.W_OK | os.X_OK):
        raise LicjaxError(f"{path}: {_WRITE_FAULTS[errno.EACCES]}")


def check_output(path: Path, *, overwrite: bool) -> None:
    """Refuses now a path that `write_output` would refuse."""
    check_writable(_behind_link(path) if overwrite else path, overwrite=overwrite)


def write_output(
    path: Path, data: bytes, *, overwrite: bool, like: os.stat_result | None = None, keeps_time: bool = True
) -> None:
    """Writes a file that the user named. A link's target is replaced, and keeps its mode.

    With `like`, the file gets that one's mode instead, and its times if it `keeps_time`.
    """
    path = _behind_link(path) if overwrite else path
    access = like or (path.stat() if os.path.isfile(path) else None)
    write_atomically(path, data, overwrite=overwrite, access=access, times=like if keeps_time else None)


def write_atomically(
    path: Path,
    data: bytes,
    *,
    overwrite: bool,
    access: os.stat_result | None = None,
    times: os.stat_result | None = None,
) -> None:
    """Writes a file, creating its folders, so that `path` holds either all of `data` or what it held."""
    check_writable(path, overwrite=overwrite)
    # The draft's name does not contain the output's, which may already be as long as a name can be.
    draft = path.with_name(f".{os.urandom(8).hex()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch(0o600 if access else 0o666, exist_ok=False)
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        # Some file systems, such as FAT, hold no modes.
        with contextlib.suppress(OSError):
            if times:
                os.utime(draft, ns=(times.st_atime_ns, times.st_mtime_ns))
        with contextlib.suppress(OSError):
            if access:
                _copy_access(access, draft)
        if overwrite:
            _replace(draft, path)
        else:
            _publish_new(draft, path)
    except OSError as error:
        raise write_error(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def make_folder(path: Path, mode: int = 0o777) -> None:
    try:
        path.mkdir(mode, parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(path, error) from error


def _behind_link(path: Path) -> Path:
    return Path(os.path.realpath(path)) if os.path.islink(path) else path


def _copy_access(original: os.stat_result, draft: Path) -> None:
    mode = stat.S_IMODE(original.st_mode) & 0o777
    if draft.stat().st_gid != original.st_gid:
        try:
            os.chown(draft, -1, original.st_gid)
        except OSError:
            mode &= ~stat.S_IRWXG | mode << 3  # Another group may do only what everybody may.
    draft.chmod(mode)


def _replace(draft: Path, path: Path) -> None:
    """Windows replaces no file that a reader has open, so there this waits for the reader."""
    for _ in range(_REPLACEMENT_TRIES if sys.platform == "win32" else 0):
        with contextlib.suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(0.1)
    draft.replace(path)


def _publish_new(draft: Path, path: Path) -> None:
    """Gives `draft` the name `path`, unless another writer has taken that name in the meantime."""
    with contextlib.suppress(OSError):
        os.link(draft, path)
        return
    # The name is taken, or the file system (FAT, many network shares) has no hard links. Exclusive
    # creation tells the two apart, and holds the name until the rename.
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        raise _exists_error(path) from None
    try:
        draft.replace(path)
    except BaseException:
        path.unlink()
        raise


def _exists_error(path: Path) -> LicjaxError:
    return LicjaxError(f"{path}: already exists; pass --force (overwrite=True in Python) to replace it")


def _read_error(path: Path, error: OSError) -> LicjaxError:
    fallback = f"cannot be read ({error.strerror or error}); check the path and the disk"
    return LicjaxError(f"{path}: {_READ_FAULTS.get(error.errno, fallback)}")


def write_error(path: Path, error: OSError) -> LicjaxError:
    fallback = f"cannot be written ({error.strerror or error}); choose another path"
    return LicjaxError(f"{path}: {_WRITE_FAULTS.get(error.errno, fallback)}")


def is_safetensors(path: Path) -> bool:
    with open_for_reading(path) as file:
        return file.read(9)[8:] == b"{"  # Its JSON header begins there.

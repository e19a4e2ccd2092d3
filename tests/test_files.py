import errno
import os
import types
from pathlib import Path

import pytest

from licjax.errors import LicjaxError
from licjax.files import check_writable, find_files, read_bytes, write_atomically


def failing(code):
    def fail(*args, **kwargs):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.fixture(params=["hard links", "no hard links"])
def any_file_system(request, monkeypatch):
    if request.param == "no hard links":
        monkeypatch.setattr(os, "link", failing(errno.EPERM))


@pytest.mark.usefixtures("any_file_system")
@pytest.mark.parametrize("name", ["фото 1.lic", "x" * 255], ids=["cyrillic", "longest"])
def test_writing_creates_folders_and_leaves_only_the_output(tmp_path, name):
    path = tmp_path / "a" / "b" / name
    write_atomically(path, b"data", overwrite=False)
    assert read_bytes(path) == b"data"
    assert list(path.parent.iterdir()) == [path]


def test_permissions_follow_the_umask(tmp_path):
    previous = os.umask(0o027)
    try:
        write_atomically(tmp_path / "a", b"", overwrite=False)
    finally:
        os.umask(previous)
    assert (tmp_path / "a").stat().st_mode & 0o777 == 0o640


def test_an_existing_file_is_replaced_only_on_request(tmp_path):
    path = tmp_path / "a"
    path.write_bytes(b"old")
    with pytest.raises(LicjaxError, match="a: already exists; pass --force"):
        write_atomically(path, b"new", overwrite=False)
    assert path.read_bytes() == b"old"
    write_atomically(path, b"new", overwrite=True)
    assert path.read_bytes() == b"new"


@pytest.mark.usefixtures("any_file_system")
def test_a_file_that_appears_during_the_write_is_not_replaced(tmp_path, monkeypatch):
    path = tmp_path / "a"
    monkeypatch.setattr(os, "fsync", lambda _: path.write_bytes(b"theirs"))
    with pytest.raises(LicjaxError, match="already exists"):
        write_atomically(path, b"ours", overwrite=False)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"theirs"]


def test_a_full_disk_leaves_the_old_content_and_no_draft(tmp_path, monkeypatch):
    (tmp_path / "a").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC))
    with pytest.raises(LicjaxError, match="disk is full"):
        write_atomically(tmp_path / "a", b"new", overwrite=True)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        (".", "is a folder"),
        ("file/a/b", "is not a folder"),
        ("pipe", "not a regular"),
        ("x" * 256, "too long"),
    ],
    ids=lambda value: value[:16],
)
def test_impossible_outputs_are_refused_early(tmp_path, name, cause):
    (tmp_path / "file").touch()
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(LicjaxError, match=cause):
        check_writable(tmp_path / name, overwrite=True)


def test_read_errors_are_one_line_with_the_name_and_the_cause(tmp_path, monkeypatch):
    with pytest.raises(LicjaxError, match="two lines: no such file"):
        read_bytes(tmp_path / "two\nlines")
    with pytest.raises(LicjaxError, match="is a folder"):
        read_bytes(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(LicjaxError, match="no permission"):
        patch.setattr(Path, "open", failing(errno.EACCES))
        read_bytes(tmp_path / "a")


def test_finding_is_sorted_ignores_case_skips_hidden_files_and_survives_loops(tmp_path):
    root = tmp_path / "root"
    for name in ["z.JPG", "b/c.png", "._z.jpg", ".git/d.png", "e.txt", "f.png/g.png", "../outside/h.png"]:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    (root / "b/loop").symlink_to(root)
    (root / "alias").symlink_to(root / "b")
    (root / "linked").symlink_to(tmp_path / "outside")
    found = [path.relative_to(root).as_posix() for path in find_files(root, {".png", ".jpg"})]
    assert found == ["b/c.png", "f.png/g.png", "linked/h.png", "z.JPG"]
    with pytest.raises(LicjaxError, match="no such"):
        find_files(root / "absent", {".png"})


def test_on_windows_a_replacement_waits_for_a_reader(tmp_path, monkeypatch):
    path, replace, refusals = tmp_path / "model", type(tmp_path).replace, [PermissionError(13, "in use")] * 2
    path.write_bytes(b"old")

    def replace_unless_open(draft, target):
        if refusals:
            raise refusals.pop()
        replace(draft, target)

    monkeypatch.setattr(type(tmp_path), "replace", replace_unless_open)
    monkeypatch.setattr("licjax.files.sys", types.SimpleNamespace(platform="win32"))
    write_atomically(path, b"new", overwrite=True)
    assert path.read_bytes() == b"new" and not refusals

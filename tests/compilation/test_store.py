import os

from licjax.compilation import store


def test_the_programs_used_longest_ago_make_room(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "MAX_BYTES", 3 * 132)
    for age, name in enumerate("abc"):
        store.save(tmp_path / name, bytes(100))
        os.utime(tmp_path / name, (age, age))
    assert store.load(tmp_path / "a") == bytes(100)
    store.save(tmp_path / "d", bytes(100))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "c", "d"]


def test_a_folder_that_anyone_can_write_is_not_trusted(tmp_path):
    path = tmp_path / "programs/a"
    store.save(path, b"code")
    assert path.parent.stat().st_mode & 0o777 == 0o700 and store.load(path) == b"code"
    path.parent.chmod(0o777)
    assert store.load(path) is None

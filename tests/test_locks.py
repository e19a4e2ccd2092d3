import errno
import os
import stat
import threading
import time

import pytest

from licjax import locks
from licjax.errors import LicjaxError
from licjax.locks import locked


def test_a_lock_holds_where_folders_have_none_and_leaves_no_file(tmp_path, monkeypatch):
    lock = locks._lock
    monkeypatch.setattr(locks, "_lock", lambda x: stat.S_ISDIR(os.fstat(x).st_mode) or lock(x))
    with locked(tmp_path / "lock"), pytest.raises(LicjaxError, match="taken"):
        locked(tmp_path / "lock", busy="taken").__enter__()
    assert not list(tmp_path.iterdir())


def test_those_who_wait_take_turns(tmp_path):
    events = []

    def work():
        with locked(tmp_path / "lock"):
            events.append("in")
            time.sleep(0.02)
            events.append("out")

    threads = [threading.Thread(target=work) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert events == ["in", "out"] * 3


def test_a_file_system_without_locks_is_named(tmp_path, monkeypatch, caplog):
    def refuse(descriptor):
        raise OSError(errno.ENOSYS, "")

    monkeypatch.setattr(locks, "_lock", refuse)
    with locked(tmp_path / "lock", busy="taken"):
        assert "has no locks" in caplog.text

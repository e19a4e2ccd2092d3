import errno
import fcntl
import threading
import time

import pytest

from licjax.errors import LicjaxError
from licjax.locks import locked


def test_a_lock_keeps_others_out_until_it_is_let_go(tmp_path):
    with locked(tmp_path / "lock"), pytest.raises(LicjaxError, match="taken"):
        locked(tmp_path / "lock", busy="taken").__enter__()
    with locked(tmp_path / "lock", busy="taken"):
        pass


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
    def refuse(descriptor, operation):
        raise OSError(errno.ENOSYS, "")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with locked(tmp_path / "lock", busy="taken"):
        assert "has no locks" in caplog.text

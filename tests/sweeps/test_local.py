import signal
import types
from unittest import mock

from licjax.sweeps import local


def test_on_windows_a_job_has_its_own_group_and_is_asked_to_save_by_ctrl_break(tmp_path, monkeypatch):
    monkeypatch.setattr(local, "sys", types.SimpleNamespace(platform="win32"))
    monkeypatch.setattr(signal, "CTRL_BREAK_EVENT", 1, raising=False)
    monkeypatch.setattr(local.subprocess, "Popen", start := mock.Mock())
    launcher = local.LocalLauncher([local.Slot({})])
    assert launcher.start(mock.Mock(folder=tmp_path, log=tmp_path / "log.txt"))
    launcher.close()
    assert start.call_args.kwargs["creationflags"] == 0x200
    assert start.return_value.method_calls == [mock.call.send_signal(1), mock.call.wait()]

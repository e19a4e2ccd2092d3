"""Workdirs in a bucket. fsspec's memory:// stands in for one, so nothing here reaches a network."""

import contextlib
import os
import shutil
import signal
from pathlib import Path

import fsspec
import PIL.Image
import pytest
import specimens

import licjax
from licjax import buckets, locks
from licjax.buckets import Remote
from licjax.training.mirror import local_workdir

CONFIG = str(Path(specimens.__file__).with_name("plain_config.py"))
URL = "memory://bucket/run"
RUN = Remote(URL)
SEAL = "checkpoints/{}/_CHECKPOINT_METADATA"


@pytest.fixture(autouse=True)
def empty_bucket(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(locks, "RENEWAL_S", 0.05)
    fsspec.filesystem("memory").store.clear()
    PIL.Image.fromarray(specimens.photo(100, 100)).save("a.png")


def save(folder, step):
    """As Orbax does: under another name first."""
    if not (folder / "run.json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "run.json").write_text("{}")
    draft = folder / f"checkpoints/{step}.orbax-checkpoint-tmp"
    (draft / "default").mkdir(parents=True)
    for name in ("default/data", "_CHECKPOINT_METADATA"):
        (draft / name).write_text(str(step))
    draft.rename(draft.with_name(str(step)))


def kept_files(error):
    kept = Path(str(error.value).split("kept in ")[1].split(", to be")[0])
    names = [path.name for path in kept.iterdir()]
    shutil.rmtree(kept.parent)
    return names


def fail_after(monkeypatch, writes):
    system, left = type(fsspec.filesystem("memory")), iter(range(writes))
    pipe = system.pipe_file

    def pipe_file(self, path, data, **options):
        if not path.endswith(locks.LEASE) and next(left, None) is None:
            raise OSError("the network is down")
        pipe(self, path, data, **options)

    monkeypatch.setattr(system, "pipe_file", pipe_file)


@pytest.mark.machines
def test_a_run_resumes_from_the_bucket_alone_and_every_command_reads_it(licjax_cli):
    config = licjax.load_config(CONFIG, steps=20, overrides={"checkpoint_every": 4})

    def preempt(progress):
        if progress.step == 9:
            os.kill(os.getpid(), signal.SIGTERM)

    with pytest.raises(KeyboardInterrupt, match=f"^{URL}: saved at step 1[01];"):
        licjax.train(config, URL, "a.png", on_step=preempt)
    shutil.rmtree(RUN.local("training"))
    command = ["train", "--config", CONFIG, "--steps=20", "--config.checkpoint_every=4", "--data=a.png"]
    status, _, lines = licjax_cli(*command, "--workdir", URL)
    assert status == 0 and any(line.startswith(f"{URL}: resuming at step 1") for line in lines)
    assert f"--ckpt {URL} " in lines[-1]
    assert {name.split("/")[1] for name in RUN.names() if name.startswith("checkpoints/")} == {"16", "20"}
    assert any(name.startswith("tensorboard/") for name in RUN.names()) and locks.LEASE not in RUN.names()
    assert list(Path().iterdir()) == [Path("a.png")]

    licjax.train(config, "local", "a.png")
    assert licjax_cli("info", f"{URL}/model.safetensors") == licjax_cli("info", "local")
    status, table, lines = licjax_cli("evaluate", "--ckpt", URL, "--data", "a.png", "--defined-in", CONFIG)
    assert status == 0 and table.startswith(URL) and any("trained on" in line for line in lines)
    assert licjax_cli("export", URL, "-o", "copy.safetensors")[0] == 0
    assert licjax_cli(*command, "--workdir", f"{URL}-2", "--init-from", URL)[0] == 0
    assert URL.encode() in Remote(f"{URL}-2").read("run.json")

    before = {name: RUN.read(name) for name in RUN.names()}
    status, _, lines = licjax_cli(*command, "--workdir", URL, "--config.seed=1")
    assert status == 1 and lines[-1].startswith(f"error: {URL}: the config differs")
    assert before == {name: RUN.read(name) for name in RUN.names()}


def test_each_checkpoint_is_in_the_bucket_before_training_goes_on():
    found = []
    config = licjax.load_config(CONFIG, steps=3, overrides={"checkpoint_every": 1})
    licjax.train(config, URL, "a.png", on_step=lambda x: found.append(RUN.read(SEAL.format(x.step - 1))))
    assert [bool(seal) for seal in found] == [False, True, True]


@pytest.mark.parametrize(("writes", "left"), [(0, ["1"]), (1, ["1"]), (2, ["1", "2"])])
def test_a_broken_upload_leaves_a_whole_checkpoint_and_the_local_copy(monkeypatch, writes, left):
    with local_workdir(URL) as (folder, _):
        save(folder, 1)
    with monkeypatch.context() as patch, pytest.raises(licjax.LicjaxError, match="network is down") as error:
        fail_after(patch, writes)
        with local_workdir(URL) as (folder, _):
            save(folder, 2)
            shutil.rmtree(folder / "checkpoints/1")
            (folder / "model.safetensors").write_text("2")
    assert "model.safetensors" in kept_files(error)
    with local_workdir(URL) as (folder, _):
        found = sorted(path.parent.parent.name for path in folder.glob("checkpoints/*/default/data"))
        assert found == left and not (folder / "model.safetensors").exists()


def test_a_passing_fault_gets_a_notice_and_another_try(monkeypatch, caplog):
    with local_workdir(URL) as (folder, send), monkeypatch.context() as patch:
        fail_after(patch, 0)
        save(folder, 1)
        send()
    assert "will be tried again" in caplog.text and RUN.read(SEAL.format(1))


def test_a_second_process_is_refused_and_a_killed_one_is_waited_out(monkeypatch):
    RUN.write(locks.LEASE, b"of a process that was killed")
    with local_workdir(URL):
        monkeypatch.setattr(locks, "_MISSED_RENEWALS", 1000)
        with (
            pytest.raises(licjax.LicjaxError, match=f"^{URL}: another training is using it"),
            local_workdir(URL),
        ):
            pass


@pytest.mark.parametrize("left", [[], [locks.LEASE]])
def test_of_two_that_begin_together_one_wins_however_late_the_others_request_arrives(left, monkeypatch):
    for name in left:
        RUN.write(name, b"of a process that was killed")
    create = Remote.create
    with contextlib.ExitStack() as stack:

        def after_the_other(self, name, data):
            monkeypatch.setattr(Remote, "create", create)
            checks.append(stack.enter_context(locks.leased(RUN, busy="busy")))
            return create(self, name, data)

        checks = []
        monkeypatch.setattr(Remote, "create", after_the_other)
        with pytest.raises(licjax.LicjaxError, match="busy"), locks.leased(RUN, busy="busy"):
            pass
        checks[0]()
    assert RUN.names() == []


def test_a_process_that_has_lost_the_folder_writes_no_more(monkeypatch):
    monkeypatch.setattr(locks, "RENEWAL_S", 1)
    with pytest.raises(licjax.LicjaxError, match="taken it over") as error, local_workdir(URL) as (folder, _):
        RUN.write(locks.LEASE, b"another's")
        save(folder, 1)
    assert RUN.names() == [locks.LEASE] and "checkpoints" in kept_files(error)


def test_a_second_ctrl_c_keeps_what_was_not_sent_and_one_signal_is_not_lost(monkeypatch):
    write = Remote.write

    def signalled(*numbers):
        def signal_and_write(self, name, data):
            for number in numbers * (name == "run.json"):
                signal.raise_signal(number)
            write(self, name, data)

        monkeypatch.setattr(Remote, "write", signal_and_write)
        with local_workdir(URL) as (folder, _):
            save(folder, 1)

    with pytest.raises(licjax.LicjaxError, match="interrupted") as error:
        signalled(signal.SIGINT, signal.SIGINT)
    assert "checkpoints" in kept_files(error)
    with pytest.raises(KeyboardInterrupt, match="finished"):
        signalled(signal.SIGTERM)
    assert RUN.read("checkpoints/1/_CHECKPOINT_METADATA")


def test_what_is_not_ours_is_not_removed():
    RUN.write("checkpoints/1.bak/data", b"x")
    with pytest.raises(licjax.LicjaxError, match=r"checkpoints but no run\.json"), local_workdir(URL):
        pass
    RUN.write("run.json", b"{}")
    with local_workdir(URL) as (folder, _):
        save(folder, 2)
    assert RUN.read("checkpoints/1.bak/data") and RUN.read("checkpoints/2/default/data")


@pytest.mark.parametrize("url", ["memory://m.safetensors", f"{URL}/m.safetensors", URL])
def test_a_missing_model_gets_one_line(url):
    with pytest.raises(licjax.LicjaxError, match=f"^{url}: there is no model there"):
        licjax.load(url)


def test_no_name_in_a_bucket_leads_out_of_the_copy():
    RUN.write("../outside", b"x")
    RUN.write("inside", b"x")
    assert RUN.names() == ["inside"]
    with pytest.raises(licjax.LicjaxError, match="names no folder"):
        Remote("memory://bucket/../run")


def test_without_its_client_a_bucket_is_refused_before_any_work(licjax_cli, monkeypatch):
    def missing(scheme):
        raise ImportError

    monkeypatch.setattr(buckets, "_file_system", missing)
    line = f"error: {URL}: a bucket needs gcsfs; install licjax[gcs]"
    assert licjax_cli("train", "--config", CONFIG, "--workdir", URL) == (1, "", [line])

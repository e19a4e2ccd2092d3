"""Several devices and several hosts, all of them CPUs of this machine."""

import os
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import specimens

from licjax.loading.sources import read_bundle
from licjax.training.config_files import load_config
from licjax.training.run import train

TESTS = Path(specimens.__file__).parent
CONFIG_FILE = str(TESTS / "plain_config.py")
CONFIG = load_config(CONFIG_FILE, overrides={"batch_size": "4"})

ON_ONE_AND_FOUR = """
import dataclasses, sys
import jax, numpy as np, specimens
from licjax.training.config_files import load_config
from licjax.training.devices import Devices
from licjax.training.step import find_gradients

bundle, devices = specimens.bundle("raster"), Devices(4)
config = dataclasses.replace(load_config(sys.argv[1]), model=bundle.model, batch_size=8, micro_batches=2)
pixels = specimens.photo(256, 32).reshape(8, 32, 32, 3)
run = jax.jit(lambda params, pixels: find_gradients(config, config.stages[0], params, pixels, 0))
spread = devices.spread(pixels)
assert [shard.data.shape[0] for shard in spread.addressable_shards] == [2] * 4
one, four = run(bundle.params(), pixels), run(devices.replicate(bundle.params()), spread)
for x, y in zip(jax.tree.leaves(one), jax.tree.leaves(four), strict=True):
    assert len(x.devices()) == 1 and len(y.devices()) == 4
    np.testing.assert_allclose(x, y, atol=1e-4 * np.abs(x).max())
"""


def environment(devices):
    flags = f"{os.environ['XLA_FLAGS']} --xla_force_host_platform_device_count={devices}"
    return os.environ | {
        "XLA_FLAGS": flags,
        "PYTHONPATH": os.pathsep.join(sys.path),
        "GLOO_SOCKET_IFNAME": "lo",
    }


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    for number in range(5):
        PIL.Image.fromarray(specimens.photo(100, 300)[:, 40 * number :][:, :100]).save(
            folder / f"{number}.png"
        )
    return folder


@pytest.mark.machines
def test_one_batch_on_one_and_on_four_devices_gives_the_same_loss_and_gradients():
    result = subprocess.run(
        [sys.executable, "-c", ON_ONE_AND_FOUR, CONFIG_FILE], env=environment(4), capture_output=True
    )
    assert result.returncode == 0, result.stderr.decode()


def start_two_hosts(data, workdir, log, *more):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    command = [sys.executable, "-m", "licjax", "train", "--config", CONFIG_FILE, "--config.batch_size=4"]
    command += ["--data", data, "--workdir", workdir, "--coordinator", address, "--processes", "2", *more]
    return [
        subprocess.Popen([*command, f"--process-id={index}"], env=environment(1), stderr=log)
        for index in (0, 1)
    ]


@pytest.mark.machines
@pytest.mark.skipif(sys.platform != "linux", reason="names the loopback interface as Linux does")
def test_two_hosts_are_killed_and_resume_and_stop_together_and_one_device_takes_over(tmp_path, data):
    workdir, log = tmp_path / "run", tmp_path / "log"
    for step in (100, 200):
        with log.open("w") as file:
            hosts = start_two_hosts(data, workdir, file)
        try:
            deadline = time.monotonic() + 180
            while not (workdir / "checkpoints" / str(step)).exists():
                assert time.monotonic() < deadline and all(x.poll() is None for x in hosts), log.read_text()
                time.sleep(0.005)
            if step == 200:
                hosts[1].terminate()
                assert [host.wait(120) for host in hosts] == [143, 143], log.read_text()
        finally:
            for host in hosts:
                host.kill()
                host.wait()
    assert log.read_text().count("resuming at step 100 on 2 cpu devices") == 2

    first, second = map(int, re.findall(r"saved at step (\d+)", log.read_text()))
    steps = []
    train(CONFIG, workdir, data=data, on_step=lambda progress: steps.append(progress.step))
    train(CONFIG, tmp_path / "alone", data=data)
    assert first == second and steps == list(range(first + 1, 301))
    for name, expected in read_bundle(tmp_path / "alone").tensors.items():
        np.testing.assert_allclose(read_bundle(workdir).tensors[name], expected, atol=5e-3)

    # In a bucket, for which file:// stands in, each host has a folder that the other cannot see.
    with log.open("w") as file:
        hosts = start_two_hosts(data, f"file://{workdir}", file, "--extend-to=310")
    try:
        assert [host.wait(180) for host in hosts] == [0, 0], log.read_text()
    finally:
        for host in hosts:
            host.kill()
    assert log.read_text().count(f"file://{workdir}: resuming at step 300 on 2 cpu devices") == 2
    assert read_bundle(workdir).step == 310 and (workdir / "model-300.safetensors").exists()

"""These run in both test environments, which is what checks files between the two versions of JAX."""

import json
import os
import platform
import shutil
import subprocess
import sys

import golden_files
import pytest

from licjax.codec.container import VERSION
from licjax.training.config_files import config_names


def test_every_config_has_a_golden_file():
    assert {f"version{VERSION}/{name}" for name in config_names()} <= set(golden_files.CASES)


@pytest.mark.parametrize("case", golden_files.CASES)
def test_a_golden_file_decodes_and_is_written_again_byte_for_byte(case, coder_name):
    assert golden_files.compare(case, coder_name) == golden_files.SAME


@pytest.mark.skipif(
    platform.machine() != "x86_64" or not shutil.which("taskset"), reason="needs Linux on x86-64"
)
@pytest.mark.parametrize("machine", ["SSE4.2", "one core"])
def test_another_machine_reads_and_writes_the_same_files(machine):
    command, environment = [sys.executable, golden_files.__file__, "check"], dict(os.environ)
    if machine == "SSE4.2":
        environment["XLA_FLAGS"] = "--xla_cpu_max_isa=SSE4_2"
    else:
        command = ["taskset", "--cpu-list", str(min(os.sched_getaffinity(0))), *command]
    environment["JAX_COMPILATION_CACHE_DIR"] += f"/{machine}"  # It must not borrow this machine's programs.
    result = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert json.loads(result.stdout) == dict.fromkeys(golden_files.CASES, golden_files.SAME)

"""Golden files on another machine. models/test_every_model.py checks them on this one."""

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


@pytest.mark.skipif(
    platform.machine() != "x86_64" or not shutil.which("taskset"), reason="needs Linux on x86-64"
)
def test_one_core_with_sse4_reads_and_writes_the_same_files():
    core = str(min(os.sched_getaffinity(0)))
    command = ["taskset", "--cpu-list", core, sys.executable, golden_files.__file__, "check"]
    environment = dict(os.environ)
    environment["XLA_FLAGS"] += " --xla_cpu_max_isa=SSE4_2"
    environment["JAX_COMPILATION_CACHE_DIR"] += "/sse4"  # It must not borrow this machine's programs.
    result = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert json.loads(result.stdout) == dict.fromkeys(golden_files.CASES, golden_files.SAME)

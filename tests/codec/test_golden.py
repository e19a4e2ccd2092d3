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


def check(flags, cases, *launcher):
    # A cache of its own keeps it from borrowing this process's programs.
    cache = f"{os.environ['JAX_COMPILATION_CACHE_DIR']}/{'pinned' if launcher else 'defaults'}"
    environment = os.environ | {"XLA_FLAGS": flags, "JAX_COMPILATION_CACHE_DIR": cache}
    environment.pop("JAX_ENABLE_COMPILATION_CACHE", None)
    command = [*launcher, sys.executable, golden_files.__file__, "check", *cases]
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


@pytest.mark.machines
@pytest.mark.skipif(
    platform.machine() != "x86_64" or not shutil.which("taskset"), reason="needs Linux on x86-64"
)
def test_one_core_with_sse4_reads_and_writes_the_same_files():
    flags = os.environ["XLA_FLAGS"].replace("level=0", "level=1") + " --xla_cpu_max_isa=SSE4_2"
    # The others have the same kinds of layers as one of these.
    cases = [case for case in golden_files.CASES if not case.endswith(("_shortcut", "_shipped", "li_roi"))]
    cases += golden_files.JPEG_CASES
    results = check(flags, cases, "taskset", "--cpu-list", str(min(os.sched_getaffinity(0))))
    assert results == dict.fromkeys(cases, golden_files.SAME)


@pytest.mark.machines
@pytest.mark.xdist_group("optimised")
def test_fully_optimised_programs_read_and_write_the_same_files_also_from_the_cache():
    cases = [
        case
        for case in golden_files.CASES
        if case.endswith(("/photo", "/photo2", "/lossless", "/lossless2", "/lee_context"))
    ]
    assert len(cases) >= 3
    cases += golden_files.JPEG_CASES
    for _ in range(2):
        assert check("", cases) == dict.fromkeys(cases, golden_files.SAME)

"""Which commands leave an accelerator to others."""

import json
import os
import subprocess
import sys

import pytest

PROGRAM = """
import json, os, sys
from licjax import cli
words = sys.argv[1:]
cli._choose_devices(words[0], cli.parse_arguments(words))
import jax
flag = jax.config.jax_platforms
print(json.dumps([flag, *map(os.getenv, ["JAX_PLATFORMS", "XLA_PYTHON_CLIENT_PREALLOCATE"])]))
"""


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("compress a.png --lossless", ["cpu", "cpu", None]),
        ("decompress a.lic", [None, None, "false"]),
        ("sweep quick", ["cpu", None, None]),
        ("sweep quick --run a", [None, None, None]),
    ],
)
def test_only_training_takes_a_whole_gpu_and_a_sweep_leaves_it_to_its_jobs(words, expected):
    settings = {
        key: x for key, x in os.environ.items() if not key.startswith(("JAX_PLATFORMS", "XLA_PYTHON"))
    }
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM, *words.split()], env=settings)
    assert json.loads(printed) == expected

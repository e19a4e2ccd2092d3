import os
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest

from licjax.compilation import programs

TRACED = []


def ramp(factor, x):
    TRACED.append(factor)
    return jnp.cumsum(jnp.sin(x) * factor)


@pytest.mark.skipif(not programs.RELOADS_FAITHFULLY, reason="this JAX stores no programs")
def test_a_stored_program_runs_untraced_even_if_jax_had_cached_it_or_it_was_damaged(tmp_path, monkeypatch):
    def in_a_new_process(factor=2):
        TRACED.clear()
        result = programs.program(static=1)(lambda *arguments: ramp(*arguments))(
            factor, np.ones(3, np.float32)
        )
        np.testing.assert_allclose(result, factor * np.sin(1) * np.arange(1, 4), rtol=1e-5)
        return len(TRACED)

    monkeypatch.setattr(programs, "_folder", None)
    assert in_a_new_process() == 1
    monkeypatch.setattr(programs, "_folder", tmp_path)
    assert [in_a_new_process(), in_a_new_process()] == [1, 0]
    (stored,) = tmp_path.iterdir()
    stored.write_bytes(stored.read_bytes()[:-1])
    assert [in_a_new_process(), in_a_new_process(), in_a_new_process(3)] == [1, 0, 1]


ON_THE_SECOND_DEVICE = """
import pathlib, sys, jax, numpy as np
from licjax.compilation import programs

def double(x):
    print("traced")
    return 2 * x

programs.keep_programs(pathlib.Path(sys.argv[1]))
with jax.default_device(jax.devices()[1]):
    for _ in range(2):
        result = programs.program(static=0)(double)(np.float32([3]))
        assert result == 6 and result.devices() == {jax.devices()[1]}
"""


@pytest.mark.skipif(not programs.RELOADS_FAITHFULLY, reason="this JAX stores no programs")
def test_among_several_devices_a_program_is_loaded_onto_its_own(tmp_path):
    command = [sys.executable, "-c", ON_THE_SECOND_DEVICE, tmp_path]
    result = subprocess.run(command, env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"}, capture_output=True)
    assert (result.returncode, result.stdout) == (0, b"traced\n"), result.stderr.decode()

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

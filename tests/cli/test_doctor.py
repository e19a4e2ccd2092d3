import sys

import jax.numpy as jnp
import pytest

from licjax.api import doctor
from licjax.checks import installation


def test_it_passes_here(licjax_cli):
    status, output, _ = licjax_cli("doctor")
    assert status == 0 and output.count("\nok ") == 7 and "jaxlib 0." in output, output


def in_bfloat16(patch):
    patch.setattr(jnp, "matmul", lambda *operands: jnp.dot(*(jnp.float32(jnp.bfloat16(x)) for x in operands)))


def miscounting(patch):
    answers = iter([0, 1])
    patch.setattr(installation, "_on", lambda *_: next(answers))


def not_learning(patch):
    scores = type("Scores", (), {"loss": jnp.float32([jnp.nan])})
    patch.setattr(doctor, "make_stage_step", lambda *_: lambda state, *_: (state, scores))


def with_an_idle_gpu(patch):
    patch.setattr(doctor, "_has_gpu", lambda: True)
    patch.delenv("JAX_PLATFORMS", raising=False)


def with_a_file_for_a_cache(patch):
    flags = {"jax_enable_compilation_cache": True, "jax_compilation_cache_dir": __file__}
    patch.setattr(installation, "_flags", lambda: flags)


@pytest.mark.parametrize(
    ("name", "breaking", "remedy"),
    [
        ("devices", with_an_idle_gpu, "cuda12"),
        ("cache", with_a_file_for_a_cache, "JAX_COMPILATION_CACHE_DIR"),
        ("training step", not_learning, "upgrade JAX"),
        ("training step", lambda patch: patch.setattr(doctor, "make_stage_step", None), "TypeError"),
        ("integer layers", miscounting, "JAX_PLATFORMS=cpu"),
        (
            "training step",
            lambda patch: patch.setitem(sys.modules, "licjax.training.data", None),
            "ModuleNotFound",
        ),
        ("lossy file", lambda patch: patch.setattr(installation, "_LEAST_PSNR", 99), "levels off"),
        ("sample file", lambda patch: patch.setattr(installation, "_SAMPLE_PIXELS", ""), "other pixels"),
        ("float32 products", in_bfloat16, "JAX_DEFAULT_MATMUL_PRECISION=highest"),
    ],
)
def test_a_fault_fails_with_its_line(licjax_cli, monkeypatch, name, breaking, remedy):
    monkeypatch.setattr(doctor, "_CHECKS", {name: doctor._CHECKS[name], "next": lambda: "runs too"})
    breaking(monkeypatch)
    status, output, _ = licjax_cli("doctor")
    *_, line, last = output.splitlines()
    assert (
        status == 1 and line.startswith(f"FAILED {name}: ") and remedy in line and last == "ok next: runs too"
    )

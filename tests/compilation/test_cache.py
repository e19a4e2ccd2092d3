import os
from types import SimpleNamespace

import jax
import pytest

from licjax.compilation import cache


@pytest.mark.parametrize(
    ("folder", "is_kept_out"), [("new/cache", False), (__file__, True), ("gs://a/b", True)]
)
def test_a_gpus_autotuner_is_kept_out_of_a_cache_that_it_cannot_write(
    folder, is_kept_out, tmp_path, monkeypatch
):
    settings, flags = {}, jax.config.values | {"jax_enable_compilation_cache": True}
    flags["jax_compilation_cache_dir"] = folder
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        cache, "jax", SimpleNamespace(config=SimpleNamespace(values=flags, update=settings.__setitem__))
    )
    monkeypatch.setattr(cache, "RELOADS_FAITHFULLY", True)
    monkeypatch.setattr(cache, "keep_programs", lambda folder: None)
    cache.cache_compilations()
    assert (settings.get("jax_persistent_cache_enable_xla_caches") == "none") == is_kept_out
    assert settings.keys() <= jax.config.values.keys()


def test_a_command_that_is_held_to_a_gpu_keeps_the_cpu_for_range_coding(licjax_cli, monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cuda")
    assert licjax_cli("info", "photo")[0] == 0
    assert os.environ["JAX_PLATFORMS"] == "cuda,cpu"

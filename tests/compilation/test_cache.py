import os

import jax

from licjax.compilation import cache


def test_a_gpus_autotuner_is_kept_out_of_the_cache(monkeypatch):
    settings = {}
    monkeypatch.setattr(cache, "RELOADS_FAITHFULLY", True)
    monkeypatch.setattr(cache, "keep_programs", lambda folder: None)
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    cache.cache_compilations()
    assert settings["jax_persistent_cache_enable_xla_caches"] == "none"
    assert settings.keys() <= jax.config.values.keys()


def test_a_command_that_is_held_to_a_gpu_keeps_the_cpu_for_range_coding(licjax_cli, monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cuda")
    assert licjax_cli("info", "photo")[0] == 0
    assert os.environ["JAX_PLATFORMS"] == "cuda,cpu"

"""Turns on the caches of compiled programs. The command line does that; the library does not."""

import os
import warnings
from pathlib import Path

import jax

from licjax.compilation import store
from licjax.compilation.programs import RELOADS_FAITHFULLY, keep_programs
from licjax.errors import LicjaxError
from licjax.files import check_writable


def cache_compilations() -> None:
    """Caches in ~/.cache/licjax or JAX_COMPILATION_CACHE_DIR, unless JAX_ENABLE_COMPILATION_CACHE=false."""
    if not RELOADS_FAITHFULLY:
        jax.config.update("jax_enable_compilation_cache", False)
        return
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        jax.config.update("jax_compilation_cache_dir", str(Path(home) / "licjax"))
        store.trim(Path(home) / "licjax")
    flags = jax.config.values
    if flags["jax_enable_compilation_cache"] and (folder := flags["jax_compilation_cache_dir"]):
        keep_programs(None if "://" in folder else Path(folder) / "programs")
        # A GPU's autotuner keeps its results there too, and stops compiling if it cannot.
        if "JAX_PERSISTENT_CACHE_ENABLE_XLA_CACHES" not in os.environ and (
            "://" in folder or not is_writable(folder)
        ):
            jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # A cache that cannot be read or written costs time and nothing else.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def is_writable(folder: str) -> bool:
    try:
        check_writable(Path(folder) / "program", overwrite=True)
    except LicjaxError:
        return False
    return True

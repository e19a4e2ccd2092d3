"""As version 1 workdirs began with it, so that they resume. Never change what it gives."""

from licjax.sweeps import Run

_CONFIGS = ("lee_context", "minnen_joint", "balle_hyperprior", "li_ccn", "li_ccn_lossless", "lee_hybrid")


def get_runs() -> list[Run]:
    return [Run(name=config, config=config, quick=True, curve=config) for config in _CONFIGS]

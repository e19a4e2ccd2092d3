"""The --quick form of every paper's config that the two sweeps of ablations do not train.

licjax sweep configs/sweeps/quick_forms.py --data DIR --eval-data DIR
"""

from licjax.sweeps import Run

_CONFIGS = ("lee_context", "minnen_joint", "balle_hyperprior", "li_ccn", "li_ccn_lossless", "lee_hybrid")


def get_runs() -> list[Run]:
    return [Run(name=config, config=config, quick=True, curve=config) for config in _CONFIGS]

"""The --quick form of every paper's lossy config. claims_li_ccn_lossless scores the lossless one, in grey.

licjax sweep configs/sweeps/quick_forms.py --data DIR --eval-data DIR --against jpeg,jpeg2000
"""

from licjax.sweeps import Run

_CONFIGS = (
    "lee_context",
    "li_content_weighted",
    "li_tcae",
    "li_ccn",
    "guo_3d_context",
    "li_nonlocal",
    "li_roi",
    "wu_dual_hyperprior",
    "zhao_blockwise",
    "balle_hyperprior",
    "minnen_joint",
    "lee_hybrid",
)


def get_runs() -> list[Run]:
    return [Run(name=config, config=config, quick=True, curve=config) for config in _CONFIGS]

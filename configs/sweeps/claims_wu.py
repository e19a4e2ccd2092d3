"""The experiment of Wu 2021.

licjax sweep claims_wu --data DIR --eval-data DIR [--quick] [--claim main]
"""

from licjax.sweeps import Claim, Run

_CONFIG = "wu_dual_hyperprior"


def get_claims(quick: bool) -> list[Claim]:
    plain = Run(name="wu-no-enhancer", config=_CONFIG, overrides={"model.enhancer_width": None})
    return [Claim(name="wu-enhancer", arm=Run(name=_CONFIG, config=_CONFIG), rivals=(plain,), main=True)]

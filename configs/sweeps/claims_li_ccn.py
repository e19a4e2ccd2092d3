"""The experiment of Li 2020, chapter 4, with loss.

licjax sweep claims_li_ccn --data DIR --eval-data DIR [--quick] [--claim main]
"""

import functools

from licjax.sweeps import Claim, Run

_ccn = functools.partial(Run, config="li_ccn")


def get_claims(quick: bool) -> list[Claim]:
    warm = _ccn(name="ccn-warmed-up", stages=(0, 1), scored=False)
    rest = functools.partial(_ccn, init_from=warm.name, stages=(2, 3))
    apart = rest(name="ccn-apart", overrides={"stages.2.loss": ("distortion", "quantisation")}, curve="apart")
    return [Claim(name="li4-joint", arm=rest(name="ccn-joint"), rivals=(apart,), after=(warm,), main=True)]

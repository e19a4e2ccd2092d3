"""The main claims of Lee 2019, Guo 2020, Wu 2021 and Zhao 2021, in their small form.

licjax sweep configs/sweeps/ablations_hyperprior.py --data DIR --eval-data DIR
"""

from licjax.sweeps import Claim
from licjax.sweeps.sweep_files import small_main_claims


def get_claims(quick: bool) -> list[Claim]:
    return small_main_claims("claims_lee", "claims_guo", "claims_wu", "claims_zhao")

"""The main claims of Li 2020 that need neither boxes nor grey pictures, in their small form.

licjax sweep configs/sweeps/ablations_li.py --data DIR --eval-data DIR
"""

from licjax.sweeps import Claim
from licjax.sweeps.sweep_files import small_main_claims


def get_claims(quick: bool) -> list[Claim]:
    return small_main_claims(
        "claims_li_content_weighted", "claims_li_tcae", "claims_li_ccn", "claims_li_nonlocal"
    )

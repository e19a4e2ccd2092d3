"""Where released configs import these from."""

from licjax.recipes.li2020 import ccn_stages, quick_ccn

__all__ = ["ccn_stages", "quick_ccn"]

"""The systems of Mu Li's 2020 thesis on content-weighted transforms and context-based entropy models."""

from licjax.models.li2020.bit_planes import LiBitPlanes
from licjax.models.li2020.ccn import LiCCN
from licjax.models.li2020.content_weighted import LiContentWeighted
from licjax.models.li2020.non_local import LiNonLocal
from licjax.models.li2020.tcae import LiTCAE

__all__ = ["LiBitPlanes", "LiCCN", "LiContentWeighted", "LiNonLocal", "LiTCAE"]

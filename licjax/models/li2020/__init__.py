"""The systems of Mu Li's 2020 thesis on content-weighted transforms and context-based entropy models.

| Chapter | Model | Its parts |
|---|---|---|
| 2 | `content_weighted.py` | `importance.py`, `bit_context.py` |
| 3 and 3.5 | `tcae.py` | `dense_transforms.py`, `quantiser.py`, `importance.py`, `trimmed.py` |
| 4, lossless | `bit_planes.py` | `trimmed.py` |
| 4, lossy | `ccn.py` | `dense_transforms.py`, `quantiser.py`, `trimmed.py` |
| 5 | `non_local.py` | `similarity.py`, and the rest as in chapter 4 |

Sizes and λ are in configs/li_*.py, and chapter 4's stages in `licjax.recipes.li2020`. The masks
of the convolutions come from `Schedule.visible`. `steering.py` is ours, and makes a map meet its budget.
"""

from licjax.models.li2020.bit_planes import LiBitPlanes
from licjax.models.li2020.ccn import LiCCN
from licjax.models.li2020.content_weighted import LiContentWeighted
from licjax.models.li2020.non_local import LiNonLocal
from licjax.models.li2020.tcae import LiTCAE

__all__ = ["LiBitPlanes", "LiCCN", "LiContentWeighted", "LiNonLocal", "LiTCAE"]

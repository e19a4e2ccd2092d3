"""First weights with which a model already codes pictures. None of this is in the papers.

From random weights, a few thousand steps do not even find a block transform.
"""

from licjax.quickstart.block_transform import start_as_block_transform
from licjax.quickstart.priors import predict, read_evenly
from licjax.quickstart.sample import Sample
from licjax.quickstart.shortcut import Guo2020WithShortcut
from licjax.quickstart.starts import inherited_start

__all__ = [
    "Guo2020WithShortcut",
    "Sample",
    "inherited_start",
    "predict",
    "read_evenly",
    "start_as_block_transform",
]

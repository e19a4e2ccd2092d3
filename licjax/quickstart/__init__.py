"""First weights with which a model already codes pictures. None of this is in the papers.

From random weights, a few thousand steps do not even find a block transform.
"""

from licjax.quickstart.sample import Sample
from licjax.quickstart.shortcut import Guo2020WithShortcut
from licjax.quickstart.starts import inherited_start

__all__ = ["Guo2020WithShortcut", "Sample", "inherited_start"]

"""The models: one file for each published system, and the shipped one."""

from licjax.models.balle2018 import Balle2018
from licjax.models.lee2019 import Lee2019
from licjax.models.minnen2018 import Minnen2018
from licjax.models.model import Model
from licjax.models.photo import Photo

__all__ = ["Balle2018", "Lee2019", "Minnen2018", "Model", "Photo"]

"""The models: one file for each published system, and the shipped ones."""

from licjax.models.balle2018 import Balle2018
from licjax.models.compressai import CompressAI
from licjax.models.guo2020 import Guo2020
from licjax.models.lee2019 import Lee2019
from licjax.models.li2020 import LiBitPlanes, LiCCN, LiContentWeighted, LiNonLocal, LiTCAE
from licjax.models.lossless import Lossless
from licjax.models.minnen2018 import Minnen2018
from licjax.models.model import Model
from licjax.models.photo import Photo
from licjax.models.wu2021 import Wu2021
from licjax.models.zhao2021 import Zhao2021

__all__ = [
    "Balle2018",
    "CompressAI",
    "Guo2020",
    "Lee2019",
    "LiBitPlanes",
    "LiCCN",
    "LiContentWeighted",
    "LiNonLocal",
    "LiTCAE",
    "Lossless",
    "Minnen2018",
    "Model",
    "Photo",
    "Wu2021",
    "Zhao2021",
]

"""`Model`, the published systems and the shipped ones, and the transforms that most of them share."""

from licjax.models.balle2018 import Analysis, Balle2018, HyperAnalysis, HyperSynthesis, Synthesis
from licjax.models.compressai import CompressAI
from licjax.models.guo2020 import Guo2020
from licjax.models.lee2019 import Lee2019, Lee2019ManyRates
from licjax.models.li2020 import LiBitPlanes, LiCCN, LiContentWeighted, LiNonLocal, LiTCAE
from licjax.models.lossless import Lossless, Lossless2
from licjax.models.many_rates import ManyRates
from licjax.models.minnen2018 import Minnen2018
from licjax.models.model import Forward, Mode, Model, Sample
from licjax.models.photo import Photo, Photo2
from licjax.models.wu2021 import Wu2021
from licjax.models.zhao2021 import Zhao2021

__all__ = [
    "Analysis",
    "Balle2018",
    "CompressAI",
    "Forward",
    "Guo2020",
    "HyperAnalysis",
    "HyperSynthesis",
    "Lee2019",
    "Lee2019ManyRates",
    "LiBitPlanes",
    "LiCCN",
    "LiContentWeighted",
    "LiNonLocal",
    "LiTCAE",
    "Lossless",
    "Lossless2",
    "ManyRates",
    "Minnen2018",
    "Mode",
    "Model",
    "Photo",
    "Photo2",
    "Sample",
    "Synthesis",
    "Wu2021",
    "Zhao2021",
]

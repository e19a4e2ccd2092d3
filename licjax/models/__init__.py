"""`Model` and its capabilities, the published systems, and the transforms that most of them share."""

from licjax.models.balle2018 import Analysis, Balle2018, HyperAnalysis, HyperSynthesis, Synthesis
from licjax.models.capabilities import (
    LosslessCoding,
    MaskedLatents,
    OneCanvas,
    OptionalParts,
    OwnSearch,
    RateLevels,
    RoundingAboutMean,
    Tunings,
)
from licjax.models.guo2020 import Guo2020
from licjax.models.lee2019 import Lee2019, Lee2019ManyRates
from licjax.models.li2020 import LiBitPlanes, LiCCN, LiContentWeighted, LiNonLocal, LiTCAE
from licjax.models.many_rates import ManyRates
from licjax.models.minnen2018 import Minnen2018
from licjax.models.model import Forward, Images, Latents, Mode, Model, Params
from licjax.models.wu2021 import Wu2021
from licjax.models.zhao2021 import Zhao2021

__all__ = [
    "Analysis",
    "Balle2018",
    "Forward",
    "Guo2020",
    "HyperAnalysis",
    "HyperSynthesis",
    "Images",
    "Latents",
    "Lee2019",
    "Lee2019ManyRates",
    "LiBitPlanes",
    "LiCCN",
    "LiContentWeighted",
    "LiNonLocal",
    "LiTCAE",
    "LosslessCoding",
    "ManyRates",
    "MaskedLatents",
    "Minnen2018",
    "Mode",
    "Model",
    "OneCanvas",
    "OptionalParts",
    "OwnSearch",
    "Params",
    "RateLevels",
    "RoundingAboutMean",
    "Synthesis",
    "Tunings",
    "Wu2021",
    "Zhao2021",
]

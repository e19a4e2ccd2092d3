"""Whether Li's importance maps keep to their budgets, and what a larger budget buys.

    python -m benchmarks.budgets kodak runs/bits-0.15 runs/bits-0.4

The codes' rate is before entropy coding and without the map, as the thesis counts its budget. It is given as
the files have it, and as training alone would leave it, without the encoder's `fit_budget`.
"""

import argparse
import math
import statistics
from pathlib import Path

from licjax.codec.bundle import Bundle
from licjax.compilation.cache import cache_compilations
from licjax.data.folders import NamedImage, list_images
from licjax.evaluation.scoring import mean_score, read_colour, score_images
from licjax.evaluation.trials import ModelSetting
from licjax.loading.sources import read_bundle
from licjax.models import LiContentWeighted, LiTCAE
from licjax.models.li2020.quantiser import CENTRES
from licjax.pipeline.pipeline import Pipeline


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path)
    parser.add_argument("models", nargs="+")
    arguments = parser.parse_args()
    cache_compilations()
    images = list_images(arguments.photos, "evaluate")
    print("| Model | Budget | Codes | Codes, not fitted | Files | PSNR | MS-SSIM |\n" + "|---" * 7 + "|")
    for source in arguments.models:
        bundle = read_bundle(source)
        model = bundle.model
        if not isinstance(model, LiContentWeighted | LiTCAE) or not model.importance_levels:
            parser.error(f"{source} has no importance map")
        bits = model.latent * (math.log2(CENTRES) if isinstance(model, LiTCAE) else 1) / model.stride**2
        pipeline = Pipeline(bundle)
        unfitted = Pipeline(Bundle.of(model.clone(fit_budget=False), bundle.params()))
        rates = (model.budget_bpp, *(bits * _share_kept(x, images) for x in (pipeline, unfitted)))
        mean = mean_score(list(score_images(ModelSetting(source, pipeline), images)))
        cells = [source, *(f"{x:.3f}" for x in (*rates, mean.bpp)), f"{mean.psnr:.2f}", f"{mean.ms_ssim:.4f}"]
        print(f"| {' | '.join(cells)} |", flush=True)


def _share_kept(pipeline: Pipeline, images: list[NamedImage]) -> float:
    analyse = pipeline.sample_coder().transforms.analyse
    return statistics.fmean((analyse(read_colour(x).pixels, 0, 0)["codes"] > 0).mean() for x in images)


if __name__ == "__main__":
    main()

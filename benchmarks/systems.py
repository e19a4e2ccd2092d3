"""The plot and the crops of docs/models.md, from the scores NAME.json of each paper's weights.

python -m benchmarks.systems SCORES KODAK docs
"""

import json
import sys
from pathlib import Path

from matplotlib.figure import Figure

from licjax.compilation.cache import cache_compilations
from licjax.data.demo import demo_photos
from licjax.data.folders import list_images
from licjax.evaluation.classical import PillowSetting, rivals
from licjax.evaluation.curves import Curve, Point
from licjax.evaluation.scoring import score_image, scores_from_json
from licjax.evaluation.trials import ModelSetting, Setting
from licjax.images import Picture, read_picture
from licjax.loading.sources import read_bundle
from licjax.metrics import psnr
from licjax.pipeline.pipeline import Pipeline
from licjax.reports.plots import plot
from licjax.training.config_files import config_names

_WINDOW, _COLUMNS = (slice(60, 188), slice(160, 288)), 7


def main(scores: Path, test_photos: Path, docs: Path) -> None:
    cache_compilations()
    names = [x for x in config_names() if x not in ("photo", "lossless", "li_ccn_lossless")]
    settings = [ModelSetting(name, Pipeline(read_bundle(name))) for name in names]
    curves = []
    for model in settings:
        document = json.loads((scores / f"{model.label}.json").read_bytes())
        points = [Point(model, scores_from_json(x)) for x in document.get("results", [document])]
        curves.append(Curve.measured(model.label, points, is_model=True))
    images = list_images(test_photos, "evaluate")
    for name, _, ladder, _ in rivals("jpeg,jpeg2000", lossy=True, lossless=False):
        curves.append(
            Curve.measured(name, [Point(x, [score_image(x, y) for y in images]) for x in ladder[:7]])
        )
    (docs / "systems.png").write_bytes(plot(curves, "psnr"))

    picture = Picture(read_picture(demo_photos("evaluate")[0]).rgb())
    panels = [("original", picture.pixels)]
    shown: list[Setting] = [PillowSetting("JPEG", "JPEG", {"quality": 7, "optimize": True}), *settings]
    for setting in shown:
        trial = setting.run(picture)
        bpp, quality = 8 * trial.file_bytes / trial.decoded[..., 0].size, psnr(picture.pixels, trial.decoded)
        panels.append((f"{setting.label}\n{bpp:.2f} bpp, {quality:.1f} dB", trial.decoded))
    figure = Figure(figsize=(12.6, 4.5), dpi=100, layout="constrained")
    for axes, (title, pixels) in zip(figure.subplots(2, _COLUMNS).flat, panels, strict=True):
        axes.imshow(pixels[_WINDOW], interpolation="nearest")
        axes.set_title(title, fontsize=10)
        axes.axis("off")
    figure.savefig(docs / "systems_crops.png")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))

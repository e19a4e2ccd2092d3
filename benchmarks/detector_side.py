"""The detector's side of benchmarks/detection.py. It runs in an environment of its own.

Given a folder of originals and folders of their decodings, it prints COCO's AP and AP50 for each, as JSON.
"""

import contextlib
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import PIL.Image
import torch
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval
from transformers import AutoImageProcessor, DetrForObjectDetection

_DETECTOR = "facebook/detr-resnet-50"
_SIZE = {"shortest_edge": 480, "longest_edge": 1333}
_SURE, _LEAST = 0.9, 0.05


def main(originals: Path, *decodings: Path) -> list[list[float]]:
    processor = AutoImageProcessor.from_pretrained(_DETECTOR, size=_SIZE)
    model = DetrForObjectDetection.from_pretrained(_DETECTOR).eval()

    def detect(folder: Path, threshold: float) -> Iterator[dict[str, Any]]:
        for path in sorted(folder.iterdir()):
            image = PIL.Image.open(path).convert("RGB")
            with torch.inference_mode():
                outputs = model(**processor(images=image, return_tensors="pt"))
            (found,) = processor.post_process_object_detection(outputs, threshold, [image.size[::-1]])
            columns = (found[key].tolist() for key in ("scores", "labels", "boxes"))
            for score, label, (left, top, right, bottom) in zip(*columns, strict=True):
                box = [left, top, right - left, bottom - top]
                yield {"image_id": int(path.stem), "category_id": label, "bbox": box, "score": score}

    objects = list(detect(originals, _SURE))
    truth = COCO()
    truth.dataset = {
        "info": {},
        "images": [{"id": int(path.stem)} for path in originals.iterdir()],
        "categories": [{"id": label} for label in {x["category_id"] for x in objects}],
        "annotations": [
            x | {"id": number, "iscrowd": 0, "area": x["bbox"][2] * x["bbox"][3]}
            for number, x in enumerate(objects, start=1)
        ],
    }
    truth.createIndex()
    return [_precision(truth, list(detect(folder, _LEAST))) for folder in decodings]


def _precision(truth: Any, found: list[dict[str, Any]]) -> list[float]:
    if not found:
        return [0.0, 0.0]
    evaluation = COCOeval(truth, truth.loadRes(found), "bbox")
    evaluation.evaluate()
    evaluation.accumulate()
    evaluation.summarize()
    return evaluation.stats[:2].tolist()


if __name__ == "__main__":
    with contextlib.redirect_stdout(sys.stderr):  # pycocotools reports its progress there.
        results = main(*map(Path, sys.argv[1:]))
    print(json.dumps(results))

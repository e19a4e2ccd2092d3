"""Prints how long CompressAI's mbt2018 takes on a picture, as JSON. It runs in its own environment."""

import json
import os
import sys
import time
import types
from typing import Any

import numpy as np
import PIL.Image
import torch


def main(picture: str, repeats: int) -> None:
    # CompressAI imports torchvision only to list its data transforms, and the environment leaves it out.
    stand_in: Any = types.SimpleNamespace(transforms=types.SimpleNamespace())
    sys.modules.update({"torchvision": stand_in, "torchvision.transforms": stand_in.transforms})
    import compressai.zoo

    torch.manual_seed(0)
    torch.set_num_threads(len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count())
    model = compressai.zoo.mbt2018(quality=3, pretrained=False).eval()
    model.update()
    images = torch.from_numpy(np.array(PIL.Image.open(picture).convert("RGB"))).permute(2, 0, 1)[None] / 255
    encode, decode = [], []
    with torch.no_grad():
        for _ in range(repeats):
            started = time.perf_counter()
            coded = model.compress(images)
            encoded = time.perf_counter()
            model.decompress(coded["strings"], coded["shape"])
            decode.append(time.perf_counter() - encoded)
            encode.append(encoded - started)
    print(json.dumps({"version": compressai.__version__, "encode": min(encode), "decode": min(decode)}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))

"""CompressAI's side of the comparisons. It runs in CompressAI's own environment, and prints JSON.

train KIND CHECKPOINT WIDTH STEPS PICTURE...   trains from scratch; width 0 is the zoo's quality 3
code CHECKPOINT PICTURE                        compresses and decompresses, after warming up
step CHECKPOINT REPEATS                        times training steps on 8 crops of 256 × 256
specimen KIND OUTPUT PICTURE                   writes a tiny model and its result, for the tests
"""

import json
import os
import sys
import time
import types
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
import safetensors.torch
import torch

# CompressAI imports torchvision only to list its data transforms, and the environment leaves it out.
_STAND_IN: Any = types.SimpleNamespace(transforms=types.SimpleNamespace())
sys.modules.update({"torchvision": _STAND_IN, "torchvision.transforms": _STAND_IN.transforms})

from compressai.zoo import image as zoo  # noqa: E402

_WEIGHT = 0.0067 * 255**2
_DEVICE = "cuda" if torch.cuda.is_available() else "cpu"


def train(kind: str, checkpoint: str, width: str, steps: str, *pictures: str) -> None:
    sizes, side, rate = (_sizes(kind, int(width)), 128, 1e-3) if int(width) else (zoo.cfgs[kind][3], 64, 3e-4)
    model = zoo.model_architectures[kind](*sizes).to(_DEVICE)
    _fit(model, list(map(_read, pictures)), int(steps), side, rate)
    safetensors.torch.save_file(model.state_dict(), checkpoint)


def code(checkpoint: str, picture: str) -> dict[str, float]:
    model, images = _load(checkpoint), _read(picture)
    with torch.no_grad():
        model(images)
    _code(model, images[..., :64, :64])
    return _code(model, images)[0]


def step(checkpoint: str, repeats: str) -> list[float]:
    model = _load(checkpoint).train()
    optimiser, times = torch.optim.Adam(model.parameters(), 1e-4), []
    for _ in range(int(repeats) + 1):
        started = time.perf_counter()
        _step(model, optimiser, torch.rand(8, 3, 256, 256, device=_DEVICE))
        next(model.parameters()).sum().item()  # It waits for a GPU.
        times.append(time.perf_counter() - started)
    return times[1:]


def specimen(kind: str, output: str, picture: str) -> dict[str, float]:
    model, images = zoo.model_architectures[kind](*_sizes(kind, 6)).to(_DEVICE), _read(picture)
    _fit(model, [images], 1000, 64, 5e-3)
    model.update(force=True)
    scores, decoded = _code(model.eval(), images)
    state = {
        name: x.cpu().numpy()
        for name, x in model.state_dict().items()
        if name != "gaussian_conditional._quantized_cdf"
    }
    np.savez_compressed(output, corner=decoded[:64, :64], scores=[scores["bytes"], scores["psnr"]], **state)
    return scores


def _sizes(kind: str, width: int) -> list[int]:
    return [width] * len(zoo.cfgs[kind][3])


def _fit(model: Any, photos: list[Any], steps: int, side: int, rate: float) -> None:
    optimiser, rng = torch.optim.Adam(model.parameters(), rate), np.random.default_rng(0)
    for _ in range(steps):
        crops = []
        for photo in (photos[index] for index in rng.integers(len(photos), size=2)):
            top, left = (rng.integers(length - side + 1) for length in photo.shape[2:])
            crops.append(photo[..., top : top + side, left : left + side])
        _step(model, optimiser, torch.cat(crops))
    # In place of the auxiliary loss, which would need far more steps to find the quantiles.
    model.entropy_bottleneck._update_quantiles()


def _step(model: Any, optimiser: Any, images: Any) -> None:
    result = model(images)
    bits = sum(-torch.log2(x).sum() for x in result["likelihoods"].values())
    optimiser.zero_grad()
    (bits / images[:, 0].numel() + _WEIGHT * (result["x_hat"] - images).square().mean()).backward()
    torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
    optimiser.step()


def _code(model: Any, images: Any) -> tuple[dict[str, float], np.ndarray]:
    with torch.no_grad():
        started = time.perf_counter()
        coded = model.compress(images)
        encoded = time.perf_counter()
        decoded = (255 * model.decompress(coded["strings"], coded["shape"])["x_hat"]).round().cpu()
        times = {"encode": encoded - started, "decode": time.perf_counter() - encoded}
    psnr = 10 * torch.log10(255**2 / (decoded - 255 * images.cpu()).double().square().mean())
    size = sum(len(string) for strings in coded["strings"] for string in strings)
    return times | {"psnr": float(psnr), "bytes": size, "on_gpu": _DEVICE == "cuda"}, decoded[0].permute(
        1, 2, 0
    ).byte().numpy()


def _load(checkpoint: str) -> Any:
    """The file is named after its kind."""
    model = zoo.model_architectures[Path(checkpoint).stem].from_state_dict(
        safetensors.torch.load_file(checkpoint)
    )
    model.update(force=True)
    return model.to(_DEVICE).eval()


def _read(path: str | Path) -> Any:
    return (
        torch.from_numpy(np.array(PIL.Image.open(path).convert("RGB"))).permute(2, 0, 1)[None].to(_DEVICE)
        / 255
    )


if __name__ == "__main__":
    torch.manual_seed(0)
    torch.set_num_threads(len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count())
    commands: dict[str, Any] = {"train": train, "code": code, "step": step, "specimen": specimen}
    print(json.dumps(commands[sys.argv[1]](*sys.argv[2:])))

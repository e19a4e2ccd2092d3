"""The photo model at its top quality, with the operands of every float32 product rounded as a TPU would.

    python -m benchmarks.tpu_rounding kodak

It runs on the CPU, in the forms that accelerators get. A TPU keeps 7 bits of each mantissa by default, and
about twice as many in three passes. Coding always asks for full precision, and the last row shows what
training's scores would lose if they asked for nothing. The scores are of each photo's top left corner.
"""

import argparse
import functools
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np
from jax import lax
from jaxtyping import Float

import licjax
from licjax.codec.rate import levels_of
from licjax.compilation.compiler import float32_products
from licjax.data.folders import list_images
from licjax.images import read_picture
from licjax.metrics import psnr
from licjax.training.objective import score

_SIDE = 256
_TOLERANCE_DB = 0.02
_MANTISSA_BITS = {lax.Precision.DEFAULT: 7, lax.Precision.HIGH: 15, lax.Precision.HIGHEST: 23}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path)
    photos, rows = parser.parse_args().photos, []
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for title, rounded, precision in (
            ("CPU", False, None),
            ("rounded", True, None),
            ("rounded, in one pass", True, "default"),
        ):
            rows.append(pool.submit(_decibels, photos, rounded, precision).result())
            print(f"{title}: {rows[-1][0]:.3f} dB from files, {rows[-1][1]:.3f} dB in training", flush=True)
    if np.abs(rows[1] - rows[0]).max() > _TOLERANCE_DB:
        sys.exit(f"the rounding moves a score by more than {_TOLERANCE_DB} dB")


def _decibels(photos: Path, rounded: bool, precision: str | None) -> Float[np.ndarray, "2"]:
    jax.config.update("jax_default_matmul_precision", precision)
    if rounded:
        mock.patch("jax.default_backend", return_value="tpu").start()
        for product in (lax.dot_general_p, lax.conv_general_dilated_p):
            _round_operands(product)
    codec, config, found = licjax.load("photo"), licjax.load_config("photo"), []
    validate, top = (
        jax.jit(functools.partial(score, config)),
        np.array([levels_of(config.model, "psnr")[-1]], np.int32),
    )
    for image in list_images(photos, "evaluate"):
        crop = read_picture(image.path).rgb()[:_SIDE, :_SIDE]
        with float32_products():
            scores = validate(codec.params, crop[None], top).scores
        found.append(
            [psnr(crop, codec.decompress(codec.compress(crop, quality=100, tune="psnr"))), scores.psnr[0]]
        )
    return np.mean(found, axis=0)


def _round_operands(product: Any) -> None:
    exact = product.bind

    def bind(*operands: Any, precision: Any, **options: Any) -> Any:
        bits = _MANTISSA_BITS[precision[0] if precision else lax.Precision.DEFAULT]
        rounded = (lax.reduce_precision(x, 8, bits) if x.dtype == np.float32 else x for x in operands)
        return exact(*rounded, precision=precision, **options)

    product.bind = bind


if __name__ == "__main__":
    main()

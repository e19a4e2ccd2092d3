"""The photo model at its top quality, with the operands of every float32 product rounded as a TPU would.

    python -m benchmarks.tpu_rounding kodak

It runs on the CPU, in the forms that accelerators get. A TPU keeps 7 bits of each mantissa by default, and
about twice as many in three passes. The last row shows what licjax would lose if it asked for nothing.
"""

import argparse
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np
from jax import lax

import licjax

_TOLERANCE_DB = 0.02
_MANTISSA_BITS = {lax.Precision.DEFAULT: 7, lax.Precision.HIGH: 15, lax.Precision.HIGHEST: 23}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path)
    photos, decibels = parser.parse_args().photos, []
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for title, rounded, precision in (
            ("CPU", False, None),
            ("rounded", True, None),
            ("rounded, in one pass", True, "default"),
        ):
            bpp, psnr = pool.submit(_score, photos, rounded, precision).result()
            print(f"{title}: {bpp:.4f} bpp, {psnr:.3f} dB", flush=True)
            decibels.append(psnr)
    if abs(decibels[1] - decibels[0]) > _TOLERANCE_DB:
        sys.exit(f"the rounding moves the score by more than {_TOLERANCE_DB} dB")


def _score(photos: Path, rounded: bool, precision: str | None) -> tuple[float, float]:
    jax.config.update("jax_default_matmul_precision", precision)
    if rounded:
        mock.patch("jax.default_backend", return_value="tpu").start()
        for product in (lax.dot_general_p, lax.conv_general_dilated_p):
            _round_operands(product)
    mean = licjax.evaluate("photo", photos, quality=100).mean
    return mean.bpp, mean.psnr


def _round_operands(product: Any) -> None:
    exact = product.bind

    def bind(*operands: Any, precision: Any, **options: Any) -> Any:
        bits = _MANTISSA_BITS[precision[0] if precision else lax.Precision.DEFAULT]
        rounded = (lax.reduce_precision(x, 8, bits) if x.dtype == np.float32 else x for x in operands)
        return exact(*rounded, precision=precision, **options)

    product.bind = bind


if __name__ == "__main__":
    main()

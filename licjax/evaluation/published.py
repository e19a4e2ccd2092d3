"""Reads curves that others have published, in licjax's own JSON form or as CompressAI's result files."""

import collections
import json
import math
import re
from pathlib import Path
from typing import Any

from licjax.errors import LicjaxError
from licjax.evaluation.curves import Curve
from licjax.files import read_bytes

_KEYS = ("bpp",), ("psnr", "psnrrgb"), ("msssim", "msssimrgb"), ("ssim",)
"""Whatever their case and punctuation."""


def read_published(path: Path) -> list[Curve]:
    data = read_bytes(path)
    try:
        document = json.loads(data, object_pairs_hook=_without_repeats)
        if isinstance(document.get("results"), dict) and "name" in document:
            source = document.get("description", path.name)
            return [_curve(str(document["name"]), document["results"], source)]
        if not document:
            raise ValueError("it is empty")
        return [_curve(name, entry, entry.get("source", path.name)) for name, entry in document.items()]
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        remedy = "correct it, and look for a comma too many before it"
        raise LicjaxError(f"{path}: it is not JSON at {place} ({error.msg}); {remedy}") from None
    except LicjaxError as error:
        raise LicjaxError(f"{path}: {error}") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        cause = str(error)[:100] if type(error) is ValueError else type(error).__name__
        raise LicjaxError(
            f"{path}: this is not a file of curves ({cause}); give JSON of the form "
            '{"NAME": {"bpp": [...], "psnr": [...], "ms_ssim": [...]}}, or a result file of CompressAI'
        ) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for name, count in collections.Counter(name for name, _ in pairs).most_common(1):
        if count > 1:
            raise LicjaxError(f"it has {name!r} twice; rename or remove one")
    return dict(pairs)


def _curve(name: str, entry: dict[str, Any], source: object) -> Curve:
    entry = _without_repeats([(re.sub(r"[\W_]", "", key.lower()), x) for key, x in entry.items()])
    bpp, psnr, ms_ssim, ssim = (_numbers(entry, keys) for keys in _KEYS)
    if {len(scores) for scores in (psnr, ms_ssim, ssim) if scores} != {len(bpp)}:
        raise ValueError(f"{name} needs a PSNR, an MS-SSIM or an SSIM for each bpp")
    if min(bpp) <= 0 or not all(0 <= score <= 1 for score in ms_ssim + ssim):
        raise ValueError(f"{name} has a bpp of 0 or less, or an MS-SSIM or SSIM outside 0 to 1")
    return Curve(name, bpp, {"psnr": psnr, "ms_ssim": ms_ssim, "ssim": ssim}, note=str(source))


def _numbers(entry: dict[str, Any], keys: tuple[str, ...]) -> list[float]:
    found: Any = next((entry[key] for key in keys if key in entry), [])
    numbers = [float(number) for number in (found if isinstance(found, list) else [found])]
    if not all(map(math.isfinite, numbers)):
        raise ValueError("a number is not finite")
    return numbers

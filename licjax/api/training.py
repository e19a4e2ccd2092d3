"""Defines `licjax.train`."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from licjax.api.codec import Codec, load
from licjax.buckets import is_bucket
from licjax.errors import LicjaxError
from licjax.files import refuse_urls
from licjax.training import Config, run
from licjax.training.config_files import Request
from licjax.training.loop import Progress
from licjax.training.start import WarmStart

_Path = str | os.PathLike[str]


def train(
    config: Config | _Path,
    workdir: _Path,
    data: _Path | None = None,
    *,
    quick: bool = False,
    quick_start: bool = False,
    steps: int | None = None,
    minutes: float | None = None,
    overrides: Mapping[str, object] | None = None,
    validation_data: _Path | None = None,
    boxes: _Path | None = None,
    init_from: _Path | None = None,
    fresh: Sequence[str] = (),
    extend_to: int | None = None,
    on_step: Callable[[Progress], None] | None = None,
) -> Codec:
    """Trains a model in `workdir`, or resumes the run there, and returns its codec.

    Example:
        ```python
        codec = licjax.train("lee_context", "runs/lee", data="photos", quick=True)
        ```

    Args:
        config: A `Config`, or else a config file or a shipped one's name. To those, `quick`, `quick_start`,
            `steps` and `overrides` apply as in `licjax.load_config`.
        workdir: A folder, or a bucket's URL such as "gs://bucket/run".
        data: A folder of images. None takes a few demonstration photos.
        minutes: Scales the stages to end a little before that time, by timing their first steps.
        validation_data: Images to validate on, instead of a few of `data`.
        boxes: Regions of interest, in COCO's format.
        init_from: A workdir, bundle or shipped model whose weights the run starts from. If they do not
            fit the config's model, it takes their widths.
        fresh: The parts that are not taken from there, such as "entropy_model".
        extend_to: Trains the run for longer, to this many steps in total, with its optimiser's state.
        on_step: Called after every step with its `step`, and its `scores`: the batch's loss, bpp and PSNR.
    """
    refuse_urls(config, data, validation_data, boxes, *(x for x in (workdir, init_from) if not is_bucket(x)))
    recipe: Config | Request
    if isinstance(config, str | os.PathLike):
        name, overrides = os.fspath(config), overrides or {}
        recipe = Request(config=name, quick=quick, quick_start=quick_start, steps=steps, overrides=overrides)
    elif not isinstance(recipe := config, Config):
        raise LicjaxError(f"config is a {type(config).__name__}; give a licjax.training.Config, or a name")
    elif quick or quick_start or steps or overrides:
        raise LicjaxError(
            "quick, quick_start, steps and overrides change a config file; give its name or path"
        )
    if minutes is not None and (steps or not (isinstance(minutes, int | float) and 0 < minutes < math.inf)):
        raise LicjaxError(f"minutes is {minutes!r}; give a number above 0, and no steps beside it")
    if fresh and not init_from:
        raise LicjaxError("--fresh (fresh= in Python) names parts to leave out of --init-from; give that too")
    # Only text can be a shipped model's name.
    source = init_from if init_from is None or isinstance(init_from, str) else os.path.abspath(init_from)
    parts = (fresh,) if isinstance(fresh, str) else tuple(fresh)
    place = workdir if is_bucket(workdir) else Path(workdir)
    trained = run.train(
        recipe,
        place,
        data=_path(data),
        validation_data=_path(validation_data),
        boxes=_path(boxes),
        warm_start=WarmStart(source, parts) if source else None,
        extend_to=extend_to,
        minutes=minutes,
        on_step=on_step,
    )
    return load(place, defined_in=type(trained.model))


def _path(given: _Path | None) -> Path | None:
    return None if given is None else Path(given)

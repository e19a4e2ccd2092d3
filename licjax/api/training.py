"""Training from Python."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from licjax.api.codec import Codec, load
from licjax.buckets import is_bucket
from licjax.errors import LicjaxError
from licjax.files import refuse_urls
from licjax.training import Config, config_files, loop
from licjax.training.devices import wait_for_all_hosts
from licjax.training.loop import Progress
from licjax.training.mirror import local_workdir
from licjax.training.parts import WarmStart
from licjax.training.run_record import is_version_1
from licjax.training.widths import with_widths

_Path = str | os.PathLike[str]


def load_config(
    source: _Path,
    *,
    quick: bool = False,
    quick_start: bool = False,
    steps: int | None = None,
    overrides: Mapping[str, object] | None = None,
) -> Config:
    """The recipe that `licjax train --config` would run.

    Args:
        source: A config file, or the name of a shipped one such as "lee_context".
        quick: The small form that trains in minutes.
        quick_start: The full size, with the small form's start and optimiser.
        steps: Scales all stages to this many steps in total.
        overrides: What `--config.NAME=VALUE` would set, such as `{"quality": 5, "model.hidden": 64}`.
    """
    texts = config_files.as_text(overrides or {})
    return config_files.load_config(
        os.fspath(source), quick=quick, quick_start=quick_start, steps=steps, overrides=texts
    )


def train(
    config: Config | _Path,
    workdir: _Path,
    data: _Path | None = None,
    *,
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
        codec = licjax.train(licjax.load_config("lee_context", quick=True), "runs/lee", data="photos")
        ```

    Args:
        config: A recipe, a config file, or the name of a shipped one.
        workdir: A folder, or a bucket's URL such as "gs://bucket/run".
        data: A folder of images. None takes a few demonstration photos.
        validation_data: Images to validate on, instead of a few of `data`.
        boxes: Regions of interest, in COCO's format.
        init_from: A workdir, bundle or shipped model whose weights the run starts from. If they do not
            fit the config's model, it takes their widths.
        fresh: The parts that are not taken from there, such as "entropy_model".
        extend_to: Trains the run for longer, to this many steps in total, with its optimiser's state.
        on_step: Called after every step with its `step`, and its `scores`: the batch's loss, bpp and PSNR.
    """
    refuse_urls(config, data, validation_data, boxes, *(x for x in (workdir, init_from) if not is_bucket(x)))
    if not isinstance(config, Config | str | os.PathLike):
        raise LicjaxError(
            f"config is a {type(config).__name__}; give a licjax.training.Config, or a config's name"
        )
    if fresh and not init_from:
        raise LicjaxError("fresh names parts to leave out of init_from; give that too")
    parts = (fresh,) if isinstance(fresh, str) else tuple(fresh)
    place = workdir if is_bucket(workdir) else Path(workdir)
    with local_workdir(place) as folder:
        if not isinstance(config, Config):
            config = config_files.load_config(os.fspath(config), version_1=is_version_1(folder))
        warm_start = WarmStart(_source(init_from), parts) if init_from else None
        config, warm_start = with_widths(config, warm_start, folder)
        loop.train(
            config,
            folder,
            data=_path(data),
            validation_data=_path(validation_data),
            boxes=_path(boxes),
            warm_start=warm_start,
            extend_to=extend_to,
            on_step=on_step or (lambda progress: None),
        )
    wait_for_all_hosts()
    return load(place, defined_in=type(config.model))


def _path(given: _Path | None) -> Path | None:
    return None if given is None else Path(given)


def _source(given: _Path) -> str:
    """Only text can be a shipped model's name."""
    return given if isinstance(given, str) else os.path.abspath(given)

"""Defines `licjax.sweep`."""

import dataclasses
import logging
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from licjax.api.batch import Progress
from licjax.api.codec import PathLike, listed
from licjax.api.evaluation import evaluate
from licjax.buckets import Remote, is_bucket
from licjax.errors import LicjaxError
from licjax.evaluation.results import Result, results_as_json
from licjax.files import refuse_urls
from licjax.loading.catalogue import shipped_path
from licjax.locks import locked
from licjax.sweeps.jobs import Inputs, Job
from licjax.sweeps.launching import Launcher, launch
from licjax.sweeps.local import LocalLauncher, find_slots
from licjax.sweeps.runs import Run
from licjax.sweeps.scores import Reporter, SweepResult, settings_to_score
from licjax.sweeps.sweep_files import load_sweep, locate_sweep
from licjax.training.own_code import require_same_code
from licjax.training.run_record import read_record
from licjax.training.start import WarmStart

_log = logging.getLogger(__name__)


def sweep(
    file: PathLike,
    workdir: PathLike | None = None,
    data: PathLike | None = None,
    *,
    eval_data: PathLike | None = None,
    validation_data: PathLike | None = None,
    boxes: PathLike | None = None,
    eval_boxes: PathLike | None = None,
    grey: bool = False,
    quick: bool = False,
    quick_start: bool = False,
    steps: int | None = None,
    claims: Sequence[str] = (),
    workers: int | None = None,
    slurm: Sequence[str] | None = None,
    dry_run: bool = False,
    run: str | None = None,
    on_step: Callable[[Any], None] | None = None,
    progress: Progress | None = None,
    **others: Any,
) -> SweepResult:
    """Trains and scores the runs of a sweep file, each in a process of its own, and writes their report.

    The same call resumes unfinished runs, and skips finished ones. `data`, `validation_data`, `boxes`,
    `quick`, `quick_start` and `steps` are as for `licjax.train`, and apply to every run.

    Args:
        file: A sweep file, or the name of a shipped one such as "lee2019".
        workdir: A folder or a bucket's URL. Default: runs/sweep-NAME.
        eval_data: The images to score on, with their `eval_boxes`, and with `grey` by their luma.
        claims: Does only the runs of these claims. "main" stands for the papers' main ones.
        workers: The number of local processes. Default: one for each GPU or core.
        slurm: Submits the jobs to Slurm, with these options of sbatch, such as `["partition=gpu"]`.
        dry_run: Lists the jobs, and starts none.
        run: Does only the run of this name, in this process, and calls `on_step` as `licjax.train` does.
        progress: Called with the images and the label of each other codec. It yields those images.
        **others: `against`, `reference`, `curves`, `anchor` and the ranges, as for `licjax.evaluate`.
    """
    given = {"data": data, "validation_data": validation_data, "boxes": boxes}
    given |= {"eval_data": eval_data, "eval_boxes": eval_boxes}
    refuse_urls(file, *given.values(), None if is_bucket(workdir) else workdir)
    paths: dict[str, Any] = {name: Path(path) for name, path in given.items() if path}
    inputs = Inputs(**paths, grey=grey, progress=progress)
    path, bucket = locate_sweep(os.fspath(file)).resolve(), Remote(workdir) if is_bucket(workdir) else None
    if bucket and slurm is not None:
        raise LicjaxError(f"{workdir}: Slurm's jobs meet in a folder; give a --workdir that all nodes share")
    default = Path("runs", f"sweep-{path.stem}" + "-quick" * quick + "-quick-start" * quick_start)
    folder = bucket.local("sweep") if bucket else Path(workdir or default)
    runs, stated = load_sweep(path, quick=quick, quick_start=quick_start, steps=steps, claims=listed(claims))
    shipped = {x.init_from: shipped_path(x.init_from) for x in runs if x.init_from}
    shipped = {name: path for name, path in shipped.items() if name not in {x.name for x in runs}}
    if run and not (runs := [x for x in runs if x.name == run]):
        raise LicjaxError(f"{file}: it has no run {run}; --dry-run lists them")

    options = {"workdir": bucket.url if bucket else folder.resolve(), "steps": steps}
    options |= {"quick": quick, "quick_start": quick_start, "grey": grey}
    options |= {name: x.resolve() for name, x in paths.items()}
    words = [f"--{name.replace('_', '-')}" + f"={x}" * (x is not True) for name, x in options.items() if x]
    command = (sys.executable, "-m", "licjax", "sweep", str(path), *words)
    jobs = [
        Job(
            x,
            x.load(),
            folder / x.name,
            (*command, f"--run={x.name}"),
            inputs,
            bucket,
            shipped.get(x.init_from or ""),
        )
        for x in runs
    ]
    for job in jobs:
        job.fetch()
    if dry_run:  # The images may be on the cluster only.
        return SweepResult(jobs)
    _ = inputs.digests, inputs.training  # Reading them refuses bad ones, before any long work.
    if run:
        _do(jobs[0], on_step)
        return SweepResult(jobs)

    lists = {name: listed(others.get(name)) for name in ("against", "reference", "curves")}
    reporter = Reporter(jobs, **others | lists | {"reference": list(map(Path, lists["reference"]))})
    for job in jobs:
        require_same_code(job.config.model, job.folder)
    pending = [job for job in jobs if not job.results()]
    older = [job for job in jobs if job.keeps_older_recipe()]
    if older and not all(read_record(job.folder) for job in pending):
        raise LicjaxError(
            f"{older[0].folder}: it began under an older recipe, so new runs would not compare with it; "
            "give another --workdir, or finish a run that has begun with --run NAME"
        )
    if len(pending) < len(jobs):
        _log.info(f"{len(jobs) - len(pending)} of {len(jobs)} runs are already finished")
    return reporter.write(stated, launch(pending, _launcher(pending, workers, slurm)) if pending else {})


def _launcher(jobs: list[Job], workers: int | None, slurm: Sequence[str] | None) -> Launcher:
    if slurm is None:
        return LocalLauncher(find_slots(workers, len(jobs)))
    from licjax.sweeps.slurm import SlurmLauncher  # It needs an extra.

    return SlurmLauncher(jobs[0].folder.parent / "slurm", listed(slurm))


def _do(job: Job, on_step: Callable[[Any], None] | None) -> None:
    from licjax.training.run import train  # Orbax and Grain take seconds to import.

    run, inputs = job.run, job.inputs
    place = run.init_from and str(job.shipped or job.place_of(run.init_from))
    source = WarmStart(place, run.fresh, strict=True) if place else None
    with locked(job.folder / ".lock"):  # A sweep that was killed may have left a process that does this run.
        if job.results():
            return
        train(
            run,
            job.place_of(run.name) if job.bucket else job.folder,
            data=inputs.data,
            validation_data=inputs.validation_data,
            boxes=inputs.boxes if job.config.box_weight else None,
            warm_start=source,
            on_step=on_step,
        )
        job.fetch()
        results = []
        if settings := settings_to_score(job):
            results = evaluate(
                job.folder,
                inputs.eval_data,
                quality=[x.quality for x in settings if x.quality is not None] or None,
                grey=inputs.grey,
                boxes=inputs.eval_boxes,
                defined_in=type(job.config.model),
            ).results
        job.finish(
            results_as_json([_named(x, run) for x in results]) | {"are_kodak": inputs.pictures.are_kodak}
        )


def _named(result: Result, run: Run) -> Result:
    origin = dataclasses.replace(result.origin, source=run.name, curve=run.curve)
    return dataclasses.replace(
        result, model=run.name, label=result.label.replace(result.model, run.name), origin=origin
    )

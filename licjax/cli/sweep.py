"""licjax sweep."""

import argparse
import dataclasses
import logging
import shlex
import signal
import sys
from pathlib import Path

from licjax.cli.comparison import Comparison, Scorer, print_table
from licjax.cli.compilation import cache_compilations
from licjax.cli.evaluate import as_document, describe
from licjax.cli.messages import printable
from licjax.codec.bundle import read_bundle
from licjax.codec.pipeline import Pipeline
from licjax.errors import LicjaxError
from licjax.evaluation.curves import LADDER, Curve, Point, family
from licjax.evaluation.scoring import mean_score, scores_as_json, scores_from_json
from licjax.evaluation.trials import ModelSetting
from licjax.images import MAX_PIXELS
from licjax.images.folders import list_images
from licjax.records import to_json
from licjax.reports.tables import Table, means_table
from licjax.sweeps.claims import Claim
from licjax.sweeps.jobs import Job
from licjax.sweeps.launching import Launcher, launch
from licjax.sweeps.local import LocalLauncher, find_slots
from licjax.sweeps.sweep_files import load_sweep, locate_sweep
from licjax.training.config_files import as_in_version_1
from licjax.training.interruption import Interrupted
from licjax.training.parts import WarmStart
from licjax.training.run_record import is_version_1

_log = logging.getLogger(__name__)

_INPUTS = ("data", "eval_data", "boxes", "eval_boxes")


def sweep(arguments: argparse.Namespace) -> int:
    jobs, claims = _jobs(arguments)
    if arguments.dry_run:
        for job in jobs:
            state = "finished" if job.results() else f"{job.config.steps:,} steps"
            print(printable(f"{job.run.name} ({state}): {shlex.join(job.command)}"))
        return 0
    scorer = Scorer(arguments.eval_data, arguments.eval_boxes, MAX_PIXELS, arguments.grey)
    if arguments.run:
        _do(jobs[0], arguments, scorer)
        return 0
    comparison = Comparison(
        arguments, {_curve(job): job.config.model.lossless for job in jobs if job.run.scored}
    )
    if arguments.data:
        list_images(arguments.data, "train")
    pending = [job for job in jobs if job.results() is None]
    if len(pending) < len(jobs):
        _log.info(f"{len(jobs) - len(pending)} of {len(jobs)} runs are already finished")
    failed = _launch(pending, arguments) if pending else {}
    _report(jobs, claims, failed, comparison, scorer)
    if failed:
        _log.error(
            f"{len(failed)} of {len(jobs)} runs failed ({', '.join(failed)}); the same command retries them"
        )
    return 1 if failed else 0


def _jobs(arguments: argparse.Namespace) -> tuple[list[Job], list[Claim]]:
    path, forms = (
        locate_sweep(arguments.file).resolve(),
        {"quick": arguments.quick, "quick_start": arguments.quick_start},
    )
    flags = [f"--{name.replace('_', '-')}" for name in (*forms, "grey") if getattr(arguments, name)]
    form = "-quick" * arguments.quick + "-quick-start" * arguments.quick_start
    workdir = arguments.workdir or Path("runs") / f"sweep-{path.stem}{form}"
    # Runs that have yet to begin take the older recipes too, so that they compare with the others.
    version_1 = any(map(is_version_1, workdir.glob("*")))
    source = as_in_version_1(path, "sweeps") if version_1 else path
    runs, claims = load_sweep(source, **forms, steps=arguments.steps, claims=arguments.claim or ())
    if arguments.run and not (runs := [run for run in runs if run.name == arguments.run]):
        raise LicjaxError(f"{arguments.file}: it has no run {arguments.run}; --dry-run lists them")
    paths = {name: (given := getattr(arguments, name)) and str(given.resolve()) for name in _INPUTS}
    options = {"workdir": workdir.resolve(), "steps": arguments.steps, **paths}
    words = [f"--{name.replace('_', '-')}={value}" for name, value in options.items() if value]
    command = (sys.executable, "-m", "licjax", "sweep", str(path), *words, *flags)
    inputs = paths | {"grey": arguments.grey}
    return [
        Job(run, run.load(version_1=version_1), workdir / run.name, inputs, (*command, f"--run={run.name}"))
        for run in runs
    ], claims


def _curve(job: Job) -> str:
    return job.run.curve or family(job.run.name, job.config.model, to_json(job.config))


def _launch(jobs: list[Job], arguments: argparse.Namespace) -> dict[str, str]:
    launcher: Launcher
    if arguments.slurm is None:
        launcher = LocalLauncher(find_slots(arguments.workers, len(jobs)))
    else:
        from licjax.sweeps.slurm import SlurmLauncher

        launcher = SlurmLauncher(jobs[0].folder.parent / "slurm", arguments.slurm)

    def stop(number: int, frame: object) -> None:
        raise Interrupted("the sweep has stopped; the same command resumes it", number)

    previous = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        return launch(jobs, launcher)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _do(job: Job, arguments: argparse.Namespace, scorer: Scorer) -> None:
    from licjax.cli.train import train_with_progress  # Orbax and Grain take seconds to import.

    run = job.run
    with job.exclusively():
        if job.results():
            return
        train_with_progress(
            job.config,
            job.folder,
            suggest_quick=not run.quick,
            data=arguments.data,
            boxes=arguments.boxes if job.config.box_weight else None,
            warm_start=run.init_from
            and WarmStart(str(job.folder.absolute().parent / run.init_from), run.fresh),
        )
        results = [describe(x) | scores_as_json(scorer.score(x).scores) for x in _settings(job)]
        job.finish(as_document(results))


def _settings(job: Job) -> list[ModelSetting]:
    if not job.run.scored:
        return []
    setting = ModelSetting(job.run.name, Pipeline(read_bundle(job.folder)))
    return (
        [setting]
        if job.config.model.levels == 1
        else [dataclasses.replace(setting, quality=x) for x in LADDER]
    )


def _report(
    jobs: list[Job], claims: list[Claim], failed: dict[str, str], comparison: Comparison, scorer: Scorer
) -> None:
    from licjax.reports.report import PAGE, Report

    cache_compilations()
    points: dict[tuple[str, bool], list[Point]] = {}
    for job in jobs:
        if document := job.results():
            for setting, scores in zip(_settings(job), document.get("results", [document]), strict=True):
                if [image["name"] for image in scores["images"]] != [image.name for image in scorer.images]:
                    raise LicjaxError(
                        f"{job.folder}: it was scored on other images; remove its results.json and repeat"
                    )
                key = _curve(job), job.config.model.lossless
                points.setdefault(key, []).append(Point(setting, scores_from_json(scores)))
    if not points:
        return
    ours = [Curve.measured(name, found, lossless=lossless) for (name, lossless), found in points.items()]
    print_table(means_table(ours, "run"))
    curves, bd_rates = comparison.run(ours, scorer)
    means = {point.setting.label: mean_score(point.scores) for found in points.values() for point in found}
    verdicts: Table | None = None
    if claims:
        verdicts = [["claim", "gain", "other seed", "in", "outcome"]]
        verdicts += [[claim.name, *claim.judge(means)] for claim in claims]
        print()
        print_table(verdicts)
    workdir, remarks = (
        jobs[0].folder.parent,
        [f"Run {name} failed: {cause}" for name, cause in failed.items()],
    )
    Report(curves, scorer.images, bd_rates, MAX_PIXELS, remarks, verdicts).write(workdir, overwrite=True)
    print(f"\nreport: {printable(workdir / PAGE)}")

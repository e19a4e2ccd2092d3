"""licjax sweep."""

import argparse
import contextlib
import dataclasses
import hashlib
import logging
import shlex
import signal
import sys
from pathlib import Path

from licjax.buckets import Remote, is_bucket, with_urls
from licjax.cli.messages import printable, say, with_progress
from licjax.compilation.cache import cache_compilations
from licjax.data.demo import demo_photos
from licjax.data.folders import list_images
from licjax.data.marks import content_of
from licjax.data.splits import split_of
from licjax.errors import LicjaxError
from licjax.evaluation.comparison import ComparisonPlan
from licjax.evaluation.curves import Point
from licjax.evaluation.families import Member
from licjax.evaluation.pictures import Pictures, digest_of, list_test_images
from licjax.evaluation.results import result_of, results_as_json
from licjax.evaluation.scoring import exact_copies, leaving_out, mean_score, scores_from_json
from licjax.evaluation.trials import ModelSetting, settings_of
from licjax.files import read_bytes
from licjax.loading.sources import fingerprint_of, read_bundle, read_weights
from licjax.models.capabilities import LosslessCoding
from licjax.pipeline.pipeline import Pipeline
from licjax.records import to_json
from licjax.reports.report import FILES, PAGE, write_report
from licjax.reports.tables import Table, as_lines, means_table
from licjax.reports.text import comparison_lines
from licjax.sweeps.claims import Claim
from licjax.sweeps.in_bucket import BucketLauncher, fetch_outcomes, send_report
from licjax.sweeps.jobs import Job
from licjax.sweeps.launching import Launcher, launch
from licjax.sweeps.local import LocalLauncher, find_slots
from licjax.sweeps.sweep_files import load_sweep, locate_sweep
from licjax.training.config_files import as_in_version_1
from licjax.training.interruption import Interrupted
from licjax.training.mirror import local_workdir
from licjax.training.parts import WarmStart
from licjax.training.run_record import is_version_1

_log = logging.getLogger(__name__)

_INPUTS = ("data", "validation_data", "eval_data", "boxes", "eval_boxes")
_COMPARISON = ("against", "reference", "curves", "anchor", "psnr_range", "ssimulacra2_range")


def sweep(arguments: argparse.Namespace) -> int:
    remote = Remote(arguments.workdir) if is_bucket(arguments.workdir) else None
    if remote and arguments.slurm is not None:
        raise LicjaxError(
            f"{remote.url}: Slurm's jobs meet in a folder; give a --workdir that all nodes share"
        )
    jobs, claims = _jobs(arguments, remote)
    if arguments.dry_run:
        with contextlib.suppress(LicjaxError):  # The images may be on the cluster only.
            jobs = _with_inputs(jobs, arguments, digest_of(list_test_images(arguments.eval_data)[0]))
        for job in jobs:
            state = "finished" if job.inputs and job.results() else f"{job.config.steps:,} steps"
            print(printable(f"{job.run.name} ({state}): {shlex.join(job.command)}"))
        return 0
    cache_compilations()
    pictures = Pictures(
        arguments.eval_data, arguments.eval_boxes, grey=arguments.grey, progress=with_progress
    )
    jobs = _with_inputs(jobs, arguments, pictures.digest)
    if arguments.run:
        with local_workdir((remote / arguments.run).url if remote else jobs[0].folder):
            _do(jobs[0], arguments, pictures)
        return 0
    options = {name: getattr(arguments, name) for name in _COMPARISON}
    plan = ComparisonPlan([_member(job) for job in jobs if job.run.scored], **options)
    for job in jobs:
        _check_model(job)
    pending = [job for job in jobs if job.results() is None]
    if len(pending) < len(jobs):
        _log.info(f"{len(jobs) - len(pending)} of {len(jobs)} runs are already finished")
    failed = _launch(pending, arguments, remote) if pending else {}
    _report(jobs, claims, failed, plan, pictures, remote)
    if failed:
        _log.error(
            f"{len(failed)} of {len(jobs)} runs failed ({', '.join(failed)}); the same command retries them"
        )
    return 1 if failed else 0


def _member(job: Job) -> Member:
    training = {"config": to_json(job.config), "init_from": job.run.init_from, "fresh": list(job.run.fresh)}
    return Member(job.run.name, job.config.model, training, job.run.curve)


def _jobs(arguments: argparse.Namespace, remote: Remote | None) -> tuple[list[Job], list[Claim]]:
    path, forms = (
        locate_sweep(arguments.file).resolve(),
        {"quick": arguments.quick, "quick_start": arguments.quick_start},
    )
    flags = [f"--{name.replace('_', '-')}" for name in (*forms, "grey") if getattr(arguments, name)]
    form = "-quick" * arguments.quick + "-quick-start" * arguments.quick_start
    workdir = arguments.workdir or Path("runs") / f"sweep-{path.stem}{form}"
    if remote:
        workdir = fetch_outcomes(remote)
    # Runs that have yet to begin take the older recipes too, so that they compare with the others.
    version_1 = any(map(is_version_1, workdir.glob("*")))
    source = as_in_version_1(path, "sweeps") if version_1 else path
    runs, claims = load_sweep(source, **forms, steps=arguments.steps, claims=arguments.claim or ())
    if arguments.run and not (runs := [run for run in runs if run.name == arguments.run]):
        raise LicjaxError(f"{arguments.file}: it has no run {arguments.run}; --dry-run lists them")
    paths = {name: (given := getattr(arguments, name)) and str(given.resolve()) for name in _INPUTS}
    place = remote.url if remote and arguments.dry_run else workdir.resolve()
    options = {"workdir": place, "steps": arguments.steps, **paths}
    words = [f"--{name.replace('_', '-')}={value}" for name, value in options.items() if value]
    command = (sys.executable, "-m", "licjax", "sweep", str(path), *words, *flags)
    return [
        Job(run, run.load(version_1=version_1), workdir / run.name, {}, (*command, f"--run={run.name}"))
        for run in runs
    ], claims


def _with_inputs(jobs: list[Job], arguments: argparse.Namespace, test_digest: str) -> list[Job]:
    """Each input is known by its content, so that other files under the same names are not taken for it."""
    inputs = {"eval_data": test_digest, "grey": arguments.grey, "validation": bool(arguments.validation_data)}
    for name in ("boxes", "eval_boxes"):
        inputs[name] = (path := getattr(arguments, name)) and hashlib.sha256(read_bytes(path)).hexdigest()
    folder = arguments.data
    paths = (
        [x.path for x in split_of(folder, list_images(folder, "train")).train]
        if folder
        else demo_photos("train")
    )
    data = {"folder": folder and str(folder.resolve()), "content": content_of(paths)}
    return [dataclasses.replace(job, inputs=inputs, data=data) for job in jobs]


def _check_model(job: Job) -> None:
    kind = type(job.config.model)
    if fingerprint_of(job.folder):
        bundle = read_weights(job.folder)
        if bundle.architecture["class"] == kind.__name__ and not bundle.may_be_of(kind):
            raise LicjaxError(
                f"{job.folder}: the code of {kind.__name__} has changed since this run began; undo that, or "
                "remove this folder to train it again"
            )


def _launch(jobs: list[Job], arguments: argparse.Namespace, remote: Remote | None) -> dict[str, str]:
    launcher: Launcher
    if arguments.slurm is None:
        slots = find_slots(arguments.workers, len(jobs))
        launcher = BucketLauncher(slots, remote) if remote else LocalLauncher(slots)
    else:
        from licjax.sweeps.slurm import SlurmLauncher

        launcher = SlurmLauncher(jobs[0].folder.parent / "slurm", arguments.slurm)

    def stop(number: int, frame: object) -> None:
        raise Interrupted("the sweep has stopped; the same command resumes it", number)

    numbers = [signal.SIGINT, signal.SIGTERM]
    # Jobs outlive a closed terminal, but then nothing would send their work to the bucket.
    if remote and sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    previous = {number: signal.signal(number, stop) for number in numbers}
    try:
        return launch(jobs, launcher)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _do(job: Job, arguments: argparse.Namespace, pictures: Pictures) -> None:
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
            validation_data=arguments.validation_data,
            boxes=arguments.boxes if job.config.box_weight else None,
            warm_start=run.init_from
            and WarmStart(str(job.folder.absolute().parent / run.init_from), run.fresh, binding=True),
        )
        points = list(map(pictures.score, _settings(job)))
        exact = exact_copies(
            point.scores for point in points if not isinstance(job.config.model, LosslessCoding)
        )
        results = [
            result_of(setting, leaving_out(exact, scores))
            for setting, scores, _ in points
            if isinstance(setting, ModelSetting)
        ]
        job.finish(results_as_json(results))


def _settings(job: Job) -> list[ModelSetting]:
    if not job.run.scored:
        return []
    pipeline = Pipeline(read_bundle(job.folder, (type(job.config.model),)))
    return settings_of({job.run.name: pipeline}, as_curves=True)


def _report(
    jobs: list[Job],
    claims: list[Claim],
    failed: dict[str, str],
    plan: ComparisonPlan,
    pictures: Pictures,
    remote: Remote | None,
) -> None:
    points, notices = [], list[str]()
    for job in jobs:
        if document := job.results():
            notices += map(with_urls, job.notices())
            for setting, scores in zip(_settings(job), document.get("results", [document]), strict=True):
                points.append(Point(setting, scores_from_json(scores)))
    if not points:
        return
    comparison = plan.compare(points, pictures, notices)
    say(*as_lines(means_table(comparison.ours, "run")), *comparison_lines(comparison))
    means = {point.setting.label: mean_score(point.scores) for point in comparison.points}
    verdicts: Table = []
    if claims:
        verdicts = [["claim", "gain", "other seed", "in", "outcome"]]
        verdicts += [[claim.name, *claim.judge(means)] for claim in claims]
        say("", *as_lines(verdicts))
    comparison.notices.extend(f"Run {name} failed: {with_urls(cause)}" for name, cause in failed.items())
    workdir = jobs[0].folder.parent
    write_report(workdir, comparison, pictures, verdicts, overwrite=True)
    if remote:
        send_report(remote, FILES)
    print(f"\nreport: {printable(workdir / PAGE)}")

"""Runs `licjax sweep`, and prints its tables."""

import argparse
import contextlib
import logging
import shlex

import licjax
from licjax.cli.messages import say, with_progress
from licjax.cli.train import Display
from licjax.compilation.cache import cache_compilations

_log = logging.getLogger(__name__)

_INPUTS = ("file", "workdir", "data", "validation_data", "eval_data", "boxes", "eval_boxes", "grey")
_RUNS = ("quick", "quick_start", "steps", "workers", "slurm", "dry_run", "run")
_OTHERS = ("against", "reference", "curves", "anchor", "psnr_range", "ssimulacra2_range")


def sweep(arguments: argparse.Namespace) -> int:
    options = {name: getattr(arguments, name) for name in (*_INPUTS, *_RUNS, *_OTHERS)}
    cache_compilations()
    with contextlib.closing(Display(suggest_quick=not arguments.quick)) as display:
        result = licjax.sweep(
            **options, claims=arguments.claim or (), on_step=display.show, progress=with_progress
        )
    for job in result.jobs if arguments.dry_run else ():
        state = "finished" if job.results() else f"{job.config.steps:,} steps"
        say(f"{job.run.name} ({state}): {shlex.join(job.command)}")
    if result.report:
        say(*result.lines, "", f"report: {result.report}")
    if failed := result.failed:
        names = ", ".join(failed)
        _log.error(
            f"{len(failed)} of {len(result.jobs)} runs failed ({names}); the same command retries them"
        )
    return 1 if failed else 0

"""Runs `licjax sweep`, and prints its tables."""

import argparse
import contextlib
import logging
import shlex

import licjax
from licjax.cli.comparison import print_others, print_table, with_progress
from licjax.cli.messages import printable
from licjax.cli.train import Display
from licjax.compilation.cache import cache_compilations
from licjax.reports.tables import means_table
from licjax.sweeps.scores import verdicts_table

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
        print(printable(f"{job.run.name} ({state}): {shlex.join(job.command)}"))
    if comparison := result._comparison:
        print_table(means_table(comparison.ours, "run"))
        print_others(comparison)
        if result.verdicts:
            print()
            print_table(verdicts_table(result.verdicts))
        print(f"\nreport: {printable(result.report)}")
    if failed := result.failed:
        names = ", ".join(failed)
        _log.error(
            f"{len(failed)} of {len(result.jobs)} runs failed ({names}); the same command retries them"
        )
    return 1 if failed else 0

"""Stores each run's scores, and makes a sweep's report from them."""

import dataclasses
from typing import Any

from licjax.buckets import with_urls
from licjax.evaluation.comparison import ComparisonPlan
from licjax.evaluation.curves import Point
from licjax.evaluation.families import Member, origins_of
from licjax.evaluation.scoring import Score, mean_score, scores_from_json
from licjax.evaluation.trials import ModelSetting, settings_of
from licjax.loading.sources import read_bundle
from licjax.pipeline.pipeline import Pipeline
from licjax.records import to_json
from licjax.reports.report import FILES, PAGE, write_report
from licjax.reports.tables import Table, as_lines, means_table
from licjax.reports.text import comparison_lines
from licjax.sweeps.claims import Claim, Verdict
from licjax.sweeps.jobs import Job


@dataclasses.dataclass(frozen=True)
class SweepResult:
    """What `licjax.sweep` returns. After `dry_run` or `run`, it has the jobs alone."""

    jobs: list[Job]
    """Each has its `run`, `config` and `command`."""
    failed: dict[str, str] = dataclasses.field(default_factory=dict)
    """The cause of each run that failed."""
    means: dict[str, Score] = dataclasses.field(default_factory=dict)
    """The mean score of each finished run, or of each of its qualities."""
    verdicts: dict[str, Verdict] = dataclasses.field(default_factory=dict)
    """The outcome of each claim."""
    report: str | None = None
    """The path or URL of the report's page."""
    lines: list[str] = dataclasses.field(default_factory=list, repr=False)
    """The tables of means, other codecs and verdicts, as text."""


def settings_to_score(job: Job) -> list[ModelSetting]:
    if not job.run.scored:
        return []
    pipeline = Pipeline(read_bundle(job.folder, (type(job.config.model),)))
    return settings_of({job.run.name: pipeline}, as_curves=True)


class Reporter:
    """Compares a sweep's runs. Making one checks the options for other codecs, before any long work."""

    def __init__(self, jobs: list[Job], **others: Any) -> None:
        self._jobs = jobs
        self._plan = ComparisonPlan(origins_of([_member(job) for job in jobs if job.run.scored]), **others)

    def write(self, claims: list[Claim], failed: dict[str, str]) -> SweepResult:
        """Judges the claims, and writes the report beside the runs, if any of them has scores."""
        points, notices = list[Point](), list[str]()
        for job in self._jobs:
            if document := job.results():
                notices += job.notices()
                stored = zip(settings_to_score(job), document.get("results", [document]), strict=True)
                points += [Point(setting, scores_from_json(result)) for setting, result in stored]
        if not points:
            return SweepResult(self._jobs, failed)
        pictures, folder = job.inputs.pictures, job.folder.parent
        comparison = self._plan.compare(points, pictures, notices)
        comparison.notices.extend(f"Run {name} failed: {cause}" for name, cause in failed.items())
        means = {point.setting.label: mean_score(point.scores) for point in comparison.points}
        verdicts = {claim.name: claim.judge(means) for claim in claims}
        lines = [*as_lines(means_table(comparison.ours, "run")), *comparison_lines(comparison)]
        table: Table = [[name, *verdict] for name, verdict in verdicts.items()]
        if table:
            table.insert(0, ["claim", "gain", "other seed", "in", "outcome"])
            lines += ["", *as_lines(table)]
        write_report(folder, comparison, pictures, table, overwrite=True)
        for name in FILES:
            if job.bucket and (folder / name).exists():
                job.bucket.write(name, (folder / name).read_bytes())
            elif job.bucket:
                job.bucket.remove(name)  # It would belong to an earlier report.
        return SweepResult(self._jobs, failed, means, verdicts, with_urls(str(folder / PAGE)), lines)


def _member(job: Job) -> Member:
    training = {"config": to_json(job.config), "init_from": job.run.init_from, "fresh": list(job.run.fresh)}
    return Member(job.run.name, job.config.model, training, job.run.curve)

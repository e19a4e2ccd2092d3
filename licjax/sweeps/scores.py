"""Stores each run's scores, and makes a sweep's report from them. Only this file knows how those look."""

import dataclasses
from typing import Any

from licjax.buckets import with_urls
from licjax.evaluation.comparison import Comparison, Others
from licjax.evaluation.curves import Point
from licjax.evaluation.families import Member, curve_names
from licjax.evaluation.scoring import Score, mean_score, scores_as_json, scores_from_json
from licjax.evaluation.settings import settings_of
from licjax.evaluation.trials import ModelSetting
from licjax.loading.sources import read_bundle
from licjax.models.capabilities import LosslessCoding
from licjax.records import to_json
from licjax.reports.tables import Table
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
    _comparison: Comparison | None = dataclasses.field(default=None, repr=False)


def settings_to_score(job: Job) -> list[ModelSetting]:
    if not job.run.scored:
        return []
    return settings_of({job.run.name: read_bundle(job.folder, (type(job.config.model),))}, as_curves=True)


def as_document(job: Job, results: list[dict[str, Any]]) -> dict[str, Any]:
    """Returns what results.json keeps of the results of `licjax.evaluate`, each given by its fields."""
    entries = [x | scores_as_json(x["images"]) | {"model": job.run.name} for x in results]
    return entries[0] if len(entries) == 1 else {"results": entries}


def verdicts_table(verdicts: dict[str, Verdict]) -> Table:
    return [["claim", "gain", "other seed", "in", "outcome"], *([name, *x] for name, x in verdicts.items())]


class Reporter:
    """Compares a sweep's runs. Making one checks the options for other codecs, before any long work."""

    def __init__(self, jobs: list[Job], **others: Any) -> None:
        self._jobs, scored = jobs, [job for job in jobs if job.run.scored]
        members = list(map(_member, scored))
        self._curves = {x.source: name for x, name in zip(members, curve_names(members), strict=True)}
        lossless = {self._curves[x.source]: isinstance(x.model, LosslessCoding) for x in members}
        self._others = Others(lossless, **others)

    def write(self, claims: list[Claim], failed: dict[str, str]) -> SweepResult:
        """Judges the claims, and writes the report beside the runs, if any of them has scores."""
        from licjax.reports.report import FILES, PAGE, Report  # Matplotlib takes a second to import.

        names, points, notices = [], [], list[str]()
        for job in self._jobs:
            if document := job.results():
                notices += job.notices()
                for setting, x in zip(
                    settings_to_score(job), document.get("results", [document]), strict=True
                ):
                    names.append(self._curves[job.run.name])
                    points.append(Point(setting, scores_from_json(x)))
        if not points:
            return SweepResult(self._jobs, failed)
        pictures, folder = job.inputs.pictures, job.folder.parent
        comparison = self._others.compare(names, points, pictures, notices)
        comparison.notices.extend(f"Run {name} failed: {cause}" for name, cause in failed.items())
        means = {point.setting.label: mean_score(point.scores) for point in comparison.points}
        verdicts = {claim.name: claim.judge(means) for claim in claims}
        Report(comparison, pictures, verdicts_table(verdicts) if claims else None).write(
            folder, overwrite=True
        )
        for name in FILES:
            if job.bucket and (folder / name).exists():
                job.bucket.write(name, (folder / name).read_bytes())
            elif job.bucket:
                job.bucket.remove(name)  # It would belong to an earlier report.
        return SweepResult(self._jobs, failed, means, verdicts, with_urls(str(folder / PAGE)), comparison)


def _member(job: Job) -> Member:
    training = {"config": to_json(job.config), "init_from": job.run.init_from, "fresh": list(job.run.fresh)}
    return Member(job.run.name, job.config.model, training, job.run.curve)

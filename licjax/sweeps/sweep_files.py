"""Finds a sweep file, and runs it for its runs and claims."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from licjax.errors import LicjaxError
from licjax.loading.catalogue import shipped_names
from licjax.sweeps.claims import Claim
from licjax.sweeps.runs import Run
from licjax.training.config_files import CONFIGS, locate_config
from licjax.user_code import call_user_code, run_file

MAIN = "main"
"""It selects the papers' main claims."""


class Sweep(NamedTuple):
    runs: list[Run]
    claims: list[Claim]


def locate_sweep(source: str) -> Path:
    return locate_config(source, CONFIGS / "sweeps", "sweep")


def load_sweep(
    path: Path,
    *,
    quick: bool = False,
    quick_start: bool = False,
    steps: int | None = None,
    claims: Sequence[str] = (),
) -> Sweep:
    """Runs the file's `get_runs` and `get_claims`. With `claims`, only what those need is kept.

    `quick`, `quick_start` and `steps` apply to every run.
    """
    namespace = run_file(path)
    if not {"get_runs", "get_claims"} & namespace.keys():
        raise LicjaxError(f"{path}: it has no function get_runs; define one that returns a list of Run")
    stated = _listed(path, namespace, "get_claims", Claim, quick)
    names = [claim.name for claim in stated] + [MAIN] * any(claim.main for claim in stated)
    if unknown := set(claims) - set(names):
        remedy = f"choose from {', '.join(names)}" if names else "leave out --claim"
        raise LicjaxError(f"{path}: it has no claim {min(unknown)!r}; {remedy}")
    chosen = [x for x in stated if not claims or x.name in claims or (x.main and MAIN in claims)]
    listed = [] if claims else _listed(path, namespace, "get_runs", Run)
    for run in (run for claim in chosen for run in claim.runs):
        listed += [run] * (run not in listed)

    runs: list[Run] = []
    for run in listed:
        if run.name.casefold() in (other.name.casefold() for other in runs):
            raise LicjaxError(f"{path}: two runs are named {run.name}; rename one")
        shipped = set(shipped_names()) - {other.name for other in listed}
        if run.init_from and run.init_from not in shipped | {other.name for other in runs}:
            raise LicjaxError(f"{path}: {run.name} starts from {run.init_from}; list that run before it")
        beside = path.parent / run.config
        runs.append(
            dataclasses.replace(
                run,
                config=str(beside) if beside.is_file() and run.config.endswith(".py") else run.config,
                quick=quick or run.quick,
                quick_start=quick_start or run.quick_start,
                steps=steps or run.steps,
            )
        )
    return Sweep(runs, chosen)


def small_main_claims(*sweeps: str) -> list[Claim]:
    """Lists the main claims of these shipped sweeps, with `quick` set in every run."""

    def small(*runs: Run) -> tuple[Run, ...]:
        return tuple(dataclasses.replace(run, quick=True) for run in runs)

    return [
        dataclasses.replace(x, arm=small(x.arm)[0], rivals=small(*x.rivals), after=small(*x.after))
        for name in sweeps
        for x in load_sweep(locate_sweep(name), quick=True, claims=[MAIN]).claims
    ]


def _listed(path: Path, namespace: dict[str, Any], function: str, kind: type, *arguments: Any) -> list[Any]:
    if function not in namespace:
        return []
    listed = call_user_code(path, lambda: list(namespace[function](*arguments)))
    if not listed or not all(isinstance(item, kind) for item in listed):
        name = kind.__name__
        raise LicjaxError(
            f"{path}: {function} gives no {name.lower()}s; return a list of licjax.sweeps.{name}"
        )
    return listed

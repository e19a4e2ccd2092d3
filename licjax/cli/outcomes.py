"""What became of each file of a command, for its summary and for --json."""

import contextlib
import dataclasses
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal

from licjax.data.tally import Tally
from licjax.errors import LicjaxError
from licjax.files import check_output, open_for_reading, write_output

_START = b'{\n "licjax": '


@dataclasses.dataclass
class Outcome:
    source: Path
    output: Path | None = None
    outcome: Literal["done", "done before", "failed", "left out", "not reached"] = "not reached"
    source_bytes: int | None = None
    output_bytes: int | None = None
    lossless: bool | None = None
    ssimulacra2: float | None = None
    notices: tuple[str, ...] = ()
    error: str | None = None


@contextlib.contextmanager
def reporting(command: str, outcomes: list[Outcome], report: Path | None) -> Iterator[None]:
    """Says the outcomes' notices at the end, and writes the report, even if the work is interrupted."""
    if report:
        _check_report(report, (x.output for x in outcomes))
    try:
        yield
    finally:
        notices = Tally()
        for outcome in outcomes:
            notices.add(outcome.source, outcome.notices)
        notices.say()
        if report:
            document = {"licjax": command, "files": [dataclasses.asdict(x) for x in outcomes]}
            write_output(report, json.dumps(document, indent=1, default=str).encode(), overwrite=True)


def _check_report(report: Path, outputs: Iterable[Path | None]) -> None:
    """Only an earlier report is replaced. That needs no --force, which would also code all files again."""
    check_output(report, overwrite=True)
    is_taken = os.path.realpath(report) in (os.path.realpath(path) for path in outputs if path)
    if report.exists():
        with open_for_reading(report) as file:
            is_taken |= file.read(len(_START)) not in (_START, b"")
    if is_taken:
        raise LicjaxError(f"{report}: the report would replace another file; give --json another name")

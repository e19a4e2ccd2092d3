"""Calls the public function of each command with the command's options, and prints the result."""

from __future__ import annotations

import contextlib
import functools
import importlib
import logging
import os
import sys
import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import licjax
from licjax.cli.messages import COMPILING, progress_bar, say, with_progress

if TYPE_CHECKING:
    from licjax.api.batch import Outcome

_MANY_TILES, _WORST_SHOWN = 10, 5
_log = logging.getLogger(__name__)


def compress(**options: Any) -> int:
    def remark(done: Outcome) -> str:
        assert done.size and done.output_bytes
        bpp = 8 * done.output_bytes / (done.size[0] * done.size[1])
        return f"{bpp:.3f} bpp" + ", lossless" * bool(done.lossless)

    return _code_files(licjax.compress_files, "pictures", remark, options)


def decompress(**options: Any) -> int:
    def remark(done: Outcome) -> str:
        assert done.size
        return "{}x{}".format(*done.size) + f", with further parts in {done.parts}" * bool(done.parts)

    return _code_files(licjax.decompress_files, ".lic files", remark, options)


def verify(**options: Any) -> int:
    cache_compilations()
    with showing_waits():
        pictures, files, left_out = found = licjax.verify(**options, progress=with_progress)
    lossy = [(x.ssimulacra2, x.source) for x in pictures if x.ssimulacra2 is not None and not x.lossless]
    if lossy:
        say("Lowest SSIMULACRA2 (90 is a loss that nobody sees, 70 high, 50 medium):")
        say(*(f"  {score:5.1f}  {path}" for score, path in sorted(lossy)[:_WORST_SHOWN]))
    if left_out:
        say("Not pictures, and so not stored:", *(f"  {x.source}" for x in left_out))
    exact = [bool(x.lossless) for x in pictures if not x.error]
    say(f"{len(exact)} of {len(pictures)} pictures have a whole file, {sum(exact)} of them exact")
    say(f"{sum(not x.error for x in files)} of {len(files)} files decode")
    return 0 if found else 1


def info(source: str) -> None:
    say(*(f"{name + ':':14}{text}" for name, text in licjax.info(source).items()))


def export(**options: Any) -> None:
    say(f"{options['output']}: model {licjax.export(**options)}")


def import_compressai(**options: Any) -> None:
    cache_compilations()
    fingerprint, kind, decibels, percent, is_rescaled = licjax.import_compressai(**options)
    say(f"{options['output']}: model {fingerprint}")
    say(f"The weights of {kind} carry over. CompressAI's file format does not.")
    say(f"On sample photos, against its float arithmetic: {decibels:+.3f} dB, {percent:+.1f}% in size.")
    if is_rescaled:
        say("Its hidden layers were rescaled for finer steps.")


def evaluate(**options: Any) -> None:
    cache_compilations()
    say(*licjax.evaluate(**options, progress=with_progress).lines)
    if "report" in options:
        say("", f"report: {options['report'] / 'report.html'}")


def report(**options: Any) -> None:
    say(*licjax.report(**options), "", f"report: {options['output'] / 'report.html'}")


def doctor() -> int:
    cache_compilations()
    return 0 if licjax.doctor(say) else 1


def cache_compilations() -> None:
    """Imports JAX only now, since `info` needs none."""
    importlib.import_module("licjax.compilation.cache").cache_compilations()


def _code_files(code: Callable[..., Any], kind: str, remark: Callable[[Outcome], str], options: Any) -> int:
    """Prints a line for each file that is written, and a summary of several."""
    is_piped = "-" in (*options["inputs"], options.get("output"))
    tell = functools.partial(say, file=sys.stderr if is_piped else sys.stdout)

    def on_file(x: Outcome) -> None:
        if x.outcome == "done":
            tell(f"{x.source} -> {x.output}: {x.output_bytes:,} bytes, {remark(x)}")

    cache_compilations()
    with showing_waits():
        outcomes: list[Outcome] = code(**options, on_file=on_file, progress=with_progress)
    left_out = [str(x.source) for x in outcomes if x.outcome == "left out"]
    done, failed = [x for x in outcomes if x.outcome.startswith("done")], sum(bool(x.error) for x in outcomes)
    parts = [f"{len(done)} of {len(done) + failed} files done, {failed} failed"]
    sizes = sum(x.source_bytes or 0 for x in done), sum(x.output_bytes or 0 for x in done)
    parts.append("{:,} bytes became {:,}".format(*sizes))
    if earlier := sum(x.outcome == "done before" for x in done):
        parts.append(f"{earlier} had their output already")
    if left_out:
        names = ", ".join(left_out[:3]) + ", ..." * (len(left_out) > 3)
        parts.append(f"{len(left_out)} left out as not {kind} ({names})")
    if len(outcomes) > 1 or any(map(os.path.isdir, options["inputs"])):
        tell("; ".join(parts))
    return int(failed > 0)


@contextlib.contextmanager
def showing_waits() -> Iterator[None]:
    """Says once that the model is being compiled, and shows how far the tiles of a large picture are."""
    from licjax.codec.workers import showing
    from licjax.compilation.programs import keeps_programs, on_long_compilation

    said = threading.Lock()

    def announce() -> None:
        if said.acquire(blocking=False):
            _log.info(COMPILING + "; later commands reuse that" * keeps_programs())

    with on_long_compilation(announce), showing(_tile_bar):
        yield


@contextlib.contextmanager
def _tile_bar(doing: str, count: int) -> Iterator[Callable[[], object]]:
    with progress_bar(total=count, desc=doing, unit="tile", leave=False, disable=count < _MANY_TILES) as bar:
        yield bar.update

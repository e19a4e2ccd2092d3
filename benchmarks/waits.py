"""What a user waits for: whole commands with their default settings, from a PNG and back to one.

    python -m benchmarks.waits kodak/kodim01.png

The other sizes are that picture, cut or mirrored. The rivals are cjxl and avifenc where they are installed.
Pillow's plugins stand in for those that are not.
"""

import argparse
import importlib.metadata
import importlib.util
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import PIL.Image

from benchmarks.processes import LICJAX, Cost, mirror, run
from licjax.reports.tables import Table, as_lines

_CONVERT = "import sys, PIL.Image, {}; PIL.Image.open(sys.argv[1]).save(sys.argv[2])"
_RIVALS = (
    ("cjxl", "djxl", ".jxl", "pillow_jxl", "pillow-jxl-plugin"),
    ("avifenc", "avifdec", ".avif", "PIL", "pillow"),
)


class _Tool(NamedTuple):
    name: str
    suffix: str
    compress: Callable[[Path, Path], Cost]
    decompress: Callable[[Path, Path], Cost]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path)
    parser.add_argument("--also", type=Path, help="another checkout of licjax, to run in turn with this one")
    arguments = parser.parse_args()
    show_waits(arguments.picture, arguments.also)


def show_waits(picture: Path, also: Path | None = None) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ours = _licjax("licjax", Path(__file__).parent.parent, folder / "cache")
        other = [_licjax(str(also), also, folder / "other cache")] if also else []
        tools = [ours, *other, *_rivals()]
        table: Table = [["seconds to compress, decompress", *(tool.name for tool in tools)]]
        for case, source in _cases(picture, folder):
            row: list[Any] = [case]
            for tool in tools:
                small, back = (folder / "small").with_suffix(tool.suffix), folder / "back.png"
                costs = tool.compress(source, small), tool.decompress(small, back)
                row.append(", ".join(f"{cost.seconds:.2f}" for cost in costs))
                small.unlink()
                back.unlink()
            table.append(row)
    print(*as_lines(table), sep="\n")
    print(flush=True)


def _cases(picture: Path, folder: Path) -> Iterator[tuple[str, Path]]:
    """In this order, since the cache is empty for the first one only."""
    with PIL.Image.open(picture) as image:
        image.convert("RGB").save(folder / "given.png")
    yield f"{image.width}x{image.height}, empty cache", folder / "given.png"
    yield "then 576x576", mirror(picture, 576, 576, folder / "square.png")
    yield f"{image.width}x{image.height} again", folder / "given.png"
    yield "then 4032x3024", mirror(picture, 3024, 4032, folder / "large.png")
    yield "4032x3024 again", folder / "large.png"


def _licjax(name: str, source: Path, cache: Path) -> _Tool:
    def command(verb: str) -> Callable[[Path, Path], Cost]:
        return lambda given, made: run(*LICJAX, verb, given, "-o", made, source=source, cache=cache)

    return _Tool(name, ".lic", command("compress"), command("decompress"))


def _rivals() -> Iterator[_Tool]:
    def command(*words: str) -> Callable[[Path, Path], Cost]:
        return lambda given, made: run(*words, given, made)

    for writer, reader, suffix, module, package in _RIVALS:
        if shutil.which(writer) and shutil.which(reader):
            said = subprocess.run([writer, "--version"], capture_output=True, text=True).stdout
            version = re.findall(r"\d+\.\d+\.\d+", said)[:1]
            yield _Tool(" ".join([writer, *version]), suffix, command(writer), command(reader))
        elif importlib.util.find_spec(module):
            convert = command(sys.executable, "-c", _CONVERT.format(module))
            yield _Tool(
                f"{suffix}, {package} {importlib.metadata.version(package)}", suffix, convert, convert
            )
        else:
            print(f"Neither {writer} nor {package} is installed, so they are left out.", file=sys.stderr)


if __name__ == "__main__":
    main()

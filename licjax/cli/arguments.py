"""The command line's grammar."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from licjax.errors import LicjaxError
from licjax.images import MAX_PIXELS

_OVERRIDE = "--config."
_MODEL = "a training workdir, a .safetensors bundle, or a shipped model's name"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise LicjaxError(f"{message}; see {self.prog} --help")


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="licjax", description="Learned image compression in JAX.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, module: str, summary: str) -> argparse.ArgumentParser:
        subparser = commands.add_parser(
            name, help=summary, description=f"{summary.capitalize()}.", allow_abbrev=False
        )
        subparser.set_defaults(module=module)
        return subparser

    compress = command("compress", "coding", "turn pictures into .lic files")
    _add_files(compress, "pictures")
    compress.add_argument("--model", help=f"{_MODEL} (default: photo)")
    size = compress.add_mutually_exclusive_group()
    size.add_argument(
        "--quality", type=_number, metavar="1..100", help="higher is better and larger (default: 50)"
    )
    size.add_argument(
        "--bpp", type=_number, metavar="B", help="at most B bits per pixel, and within 3%% of that"
    )
    _add_effort(compress)
    _add_coding(compress)

    decompress = command("decompress", "coding", "turn .lic files into pictures")
    _add_files(decompress, ".lic files")
    decompress.add_argument("--model", help="the model that wrote the files, if it is not a shipped one")
    _add_coding(decompress)

    command("info", "bundles", "describe a .lic file or a model").add_argument(
        "file", help=f"a .lic file, {_MODEL}"
    )

    export = command("export", "bundles", "write a run's latest weights as a bundle")
    export.add_argument("workdir")
    export.add_argument("-o", "--output", type=Path, required=True, metavar="MODEL.safetensors")
    export.add_argument("--force", action="store_true", help="replace the output if it exists")

    _add_training(command("train", "train", "train a model, or resume its training"))
    _add_evaluation(command("evaluate", "evaluate", "score models on the files they write"))

    if not argv:
        parser.print_help()
        parser.exit(2)
    rest, overrides = _split_overrides(argv) if argv[0] == "train" else (list(argv), {})
    return parser.parse_args(rest, argparse.Namespace(overrides=overrides))


def _add_files(parser: argparse.ArgumentParser, kind: str) -> None:
    parser.add_argument("inputs", nargs="+", type=Path, metavar="IN", help=f"{kind}, or folders of them")
    parser.add_argument(
        "-o",
        "--output",
        metavar="OUT",
        help="a file for one input, or else a folder (default: beside each input)",
    )
    parser.add_argument("--force", action="store_true", help="replace outputs that exist")


def _add_coding(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--coder", choices=("jax", "tfc"), default="jax", help="both write the same bytes")
    parser.add_argument(
        "--max-pixels",
        type=_count,
        default=MAX_PIXELS,
        metavar="N",
        help="refuse larger pictures (default: %(default)s)",
    )


def _add_effort(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--effort", type=int, metavar="0..4", help="more encoding time for smaller files (default: 2)"
    )


def _add_training(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", required=True, help="a config file, or a name such as lee_context")
    parser.add_argument(
        "--data", type=Path, metavar="DIR", help="a folder of images (default: a few demo photos)"
    )
    parser.add_argument("--workdir", type=Path, metavar="DIR", help="default: runs/NAME, or runs/NAME-quick")
    parser.add_argument(
        "--quick", action="store_true", help="a small form that trains in minutes on a laptop"
    )
    parser.add_argument("--steps", type=_count, metavar="N", help="scale all stages to N steps in total")
    parser.epilog = (
        "--config.FIELD=VALUE changes a setting, such as --config.quality=5 or --config.model.hidden=64."
    )


def _add_evaluation(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--ckpt", nargs="+", action="extend", required=True, metavar="MODEL", help=_MODEL)
    parser.add_argument(
        "--data", type=Path, metavar="DIR", help="a folder of images (default: two demo photos)"
    )
    parser.add_argument(
        "--quality",
        type=_number,
        nargs="+",
        action="extend",
        metavar="1..100",
        help="the qualities at which to score a model of many rates (default: 50)",
    )
    _add_effort(parser)
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the scores there")
    parser.add_argument("--force", action="store_true", help="replace that file if it exists")
    _add_coding(parser)


def _count(text: str) -> int:
    if not text.replace("_", "").isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def _number(text: str) -> float:
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def _split_overrides(argv: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    rest, overrides = [], {}
    words = iter(argv)
    for word in words:
        if not word.startswith(_OVERRIDE):
            rest.append(word)
            continue
        name, equals, value = word.removeprefix(_OVERRIDE).partition("=")
        if not equals and (value := next(words, "--")).startswith("--"):
            raise LicjaxError(f"{word}: it has no value; write {word}=VALUE")
        overrides[name] = value
    return rest, overrides

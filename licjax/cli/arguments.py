"""The command line's grammar."""

import argparse
import collections
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from licjax.buckets import is_bucket
from licjax.cli.streams import input_path
from licjax.errors import LicjaxError
from licjax.files import refuse_urls
from licjax.images import MAX_PIXELS

_OVERRIDE = "--config."
_MODEL = "a training workdir, a .safetensors bundle, or a shipped model's name"
_TUNES = ("perceptual", "psnr")
_MAY_BE_IN_A_BUCKET = ("workdir", "ckpt", "model", "init_from", "file_or_model")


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
    size.add_argument("--lossless", action="store_true", help="keep every sample exactly")
    compress.add_argument("--strip", action="store_true", help="keep nothing but the picture and its colours")
    compress.add_argument("--first-frame", action="store_true", help="drop further frames or pages")
    compress.add_argument(
        "--tune",
        choices=_TUNES,
        help="what the bytes are spent on (default: perceptual, if the model has it)",
    )
    _add_effort(compress)
    _add_coding(compress)

    decompress = command("decompress", "coding", "turn .lic files into pictures")
    _add_files(decompress, ".lic files", "*")
    decompress.add_argument(
        "--model",
        nargs="+",
        action="append",
        default=[],
        help="the models that wrote the files, if not shipped ones; each file names its own",
    )
    decompress.add_argument(
        "--format",
        metavar="jpg",
        help="for outputs that you do not name, or original: the source's, with all its parts (default: png)",
    )
    _add_coding(decompress)

    verify = command("verify", "verify", "check that every picture has a whole .lic file made from it")
    verify.add_argument("sources", type=Path, metavar="SOURCES", help="a folder of pictures, or one")
    verify.add_argument("compressed", type=Path, metavar="COMPRESSED", help="a folder of .lic files, or one")
    verify.add_argument("--model", nargs="+", action="extend", default=[], help="as for decompress")
    _add_outcomes(verify)
    _add_coding(verify)

    info = command("info", "bundles", "describe a .lic file or a model")
    info.add_argument("file_or_model", metavar="file", help=f"a .lic file, {_MODEL}")

    export = command("export", "bundles", "write a run's latest weights as a bundle")
    export.add_argument("workdir")
    export.add_argument("--float16", action="store_true", help="halve its size; that makes it another model")
    _add_bundle_output(export)
    _add_definitions(export)

    importer = command("import-compressai", "bundles", "turn a CompressAI checkpoint into a bundle")
    importer.add_argument("checkpoint", type=Path, help="of a bmshj2018, mbt2018 or cheng2020 model")
    _add_bundle_output(importer)

    _add_training(command("train", "train", "train a model, or resume its training"))
    _add_evaluation(command("evaluate", "evaluate", "score models on the files they write"))
    _add_sweep(command("sweep", "sweep", "train and score a list of runs, or resume them"))
    command("doctor", "doctor", "check this machine's devices and installation")

    if not argv:
        parser.print_help()
        parser.exit(2)
    rest, overrides = _split_overrides(argv) if argv[0] == "train" else (list(argv), {})
    arguments = parser.parse_args(rest, argparse.Namespace(overrides=overrides))
    if arguments.command == "decompress":
        _separate_models(arguments)
        if not arguments.inputs:
            decompress.error("the following arguments are required: IN")
    if arguments.command not in ("compress", "decompress", "info") and "-" in rest:
        raise LicjaxError(
            f"-: {arguments.command} takes no pipe; name a file, or write ./- for one of that name"
        )
    _refuse_other_urls(rest, arguments)
    return arguments


def _refuse_other_urls(words: list[str], arguments: argparse.Namespace) -> None:
    """By the words as they were typed, since a `Path` has lost one of the two slashes."""
    typed = collections.Counter(re.sub(r"^(--[\w-]+=|-o=?)", "", word) for word in words)
    for name in _MAY_BE_IN_A_BUCKET:
        value = getattr(arguments, name, None)
        typed.subtract(filter(is_bucket, value if isinstance(value, list) else [value]))
    refuse_urls(*+typed)


def _separate_models(arguments: argparse.Namespace) -> None:
    """Inputs may follow the models of --model: those that end in .lic, or else the last word."""
    firsts, later = (
        [words[0] for words in arguments.model],
        [x for words in arguments.model for x in words[1:]],
    )
    inputs = [word for word in later if word.lower().endswith(".lic")] or (
        [] if arguments.inputs else later[-1:]
    )
    arguments.model = firsts + [word for word in later if word not in inputs]
    arguments.inputs = [*arguments.inputs, *map(input_path, inputs)]


def _add_bundle_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="MODEL.safetensors")
    parser.add_argument("--force", action="store_true", help="replace the output if it exists")


def _add_files(parser: argparse.ArgumentParser, kind: str, count: str = "+") -> None:
    parser.add_argument(
        "inputs",
        nargs=count,
        type=input_path,
        metavar="IN",
        help=f"{kind}, folders of them, or - for standard input",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="OUT",
        help="a file for one input, - for standard output, or else a folder (default: beside each input)",
    )
    parser.add_argument("--force", action="store_true", help="replace outputs that exist")
    _add_outcomes(parser)


def _add_outcomes(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", type=Path, metavar="FILE", help="write each file's outcome there")


def _add_definitions(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--defined-in",
        action="append",
        type=Path,
        metavar="FILE.py",
        help="run this file for the class of a model of your own; may be repeated",
    )


def _add_coding(parser: argparse.ArgumentParser) -> None:
    _add_definitions(parser)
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
        "--effort",
        type=int,
        metavar="0..4",
        help="more encoding time for smaller files (default: 2; for a paper's model 0, its own encoder)",
    )


def _add_boxes(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--boxes", type=Path, metavar="FILE.json", help="regions of interest, in COCO's format"
    )


def _add_validation(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--validation-data", type=Path, metavar="DIR", help="images to validate on (default: a few of --data)"
    )


def _add_forms(parser: argparse.ArgumentParser) -> None:
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--quick", action="store_true", help="a small form that trains in minutes on a laptop")
    form.add_argument(
        "--quick-start",
        action="store_true",
        help="the full size with the small form's start and optimiser, for about an hour of a GPU",
    )


def _add_training(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", required=True, help="a config file, or a name such as lee_context")
    parser.add_argument(
        "--data", type=Path, metavar="DIR", help="a folder of images (default: a few demo photos)"
    )
    parser.add_argument(
        "--workdir",
        type=_place,
        metavar="DIR",
        help="or gs://BUCKET/DIR (default: runs/NAME, or runs/NAME-quick)",
    )
    _add_validation(parser)
    _add_forms(parser)
    parser.add_argument("--steps", type=_count, metavar="N", help="scale all stages to N steps in total")
    parser.add_argument(
        "--extend-to", type=_count, metavar="N", help="train a run for longer, to N steps in total"
    )
    _add_boxes(parser)
    parser.add_argument("--init-from", metavar="MODEL", help=f"start from these weights: {_MODEL}")
    parser.add_argument(
        "--fresh", nargs="+", action="extend", metavar="PART", help="parts not to take from there"
    )
    hosts = parser.add_argument_group("several hosts, each of which runs the same command")
    hosts.add_argument(
        "--distributed", action="store_true", help="find the others from Slurm, Open MPI or the TPU runtime"
    )
    hosts.add_argument("--coordinator", metavar="HOST:PORT", help="or else: an address of the host with id 0")
    hosts.add_argument("--processes", type=_count, metavar="N", help="how many there are")
    hosts.add_argument("--process-id", type=int, metavar="I", help="which one this is, from 0")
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
        help="the qualities at which to score a model of many rates (default: 50, or eight for a curve)",
    )
    parser.add_argument(
        "--tune", choices=_TUNES, default="psnr", help="of models and other codecs alike (default: psnr)"
    )
    _add_effort(parser)
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the scores there")
    parser.add_argument("--report", type=Path, metavar="DIR", help="write plots, CSV and an HTML page there")
    parser.add_argument("--force", action="store_true", help="replace those files if they exist")
    parser.add_argument(
        "--budget-bpp", type=_number, metavar="B", help="choose a model for each image, within B bpp over all"
    )
    _add_boxes(parser)
    _add_coding(parser)
    _add_comparison(parser)


def _add_comparison(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--grey", action="store_true", help="score on the images' luma")
    group = parser.add_argument_group("other codecs")
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    group.add_argument(
        "--against",
        **many,
        metavar="jpeg,avif",
        help="also webp, jpeg2000, png, jxl, heic, hevc (the stand-in for BPG) and hevc-ssim",
    )
    group.add_argument("--reference", **many, type=Path, metavar="FILE.json", help="published curves")
    group.add_argument("--curves", **many, metavar="NAME", help="which of those to show (default: all)")
    group.add_argument(
        "--anchor", metavar="NAME", help="of BD-rates (default: VTM, or the first other codec)"
    )
    span: dict[str, Any] = {"nargs": 2, "type": _number, "metavar": ("LOW", "HIGH")}
    group.add_argument("--psnr-range", **span, help="of BD-rates, in dB")
    group.add_argument("--ssimulacra2-range", **span, help="of BD-rates")


def _add_sweep(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="a sweep file, or a name such as quick")
    parser.add_argument(
        "--workdir", type=_place, metavar="DIR", help="or gs://BUCKET/DIR (default: runs/sweep-NAME)"
    )
    parser.add_argument("--data", type=Path, metavar="DIR", help="images to train on (default: demo photos)")
    _add_validation(parser)
    parser.add_argument(
        "--eval-data", type=Path, metavar="DIR", help="images to score on (default: demo photos)"
    )
    _add_boxes(parser)
    parser.add_argument("--eval-boxes", type=Path, metavar="FILE.json", help="the same for --eval-data")
    _add_forms(parser)
    parser.add_argument("--steps", type=_count, metavar="N", help="scale every run to N steps")
    parser.add_argument(
        "--claim",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="only the runs of these claims, or of: main",
    )
    parser.add_argument("--dry-run", action="store_true", help="list the jobs, and start none")
    parser.add_argument("--run", metavar="NAME", help="do just this run, in this process, as each job does")
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=_count, metavar="N", help="local processes (default: one per device)"
    )
    where.add_argument(
        "--slurm", nargs="*", metavar="KEY=VALUE", help="submit to Slurm, such as partition=gpu time=4320"
    )
    _add_comparison(parser)


def _place(text: str) -> Path | str:
    return text if is_bucket(text) else Path(text)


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

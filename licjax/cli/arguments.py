"""Defines the command line. An option has the name of the library's argument that it is passed to."""

import argparse
import collections
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from licjax.buckets import is_bucket
from licjax.errors import LicjaxError
from licjax.files import refuse_urls
from licjax.images import MAX_PIXELS

_OVERRIDE = "--config."
_MODEL = "a training workdir, a .safetensors bundle, or a shipped model's name"
_EFFORT = "more encoding time for smaller files (default: 2; for a paper's model 0, its own encoder)"
_MAY_BE_IN_A_BUCKET = ("workdir", "model", "init_from", "source")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise LicjaxError(f"{message}; see {self.prog} --help")


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="licjax", description="Learned image compression in JAX.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, add_options in (
        ("compress", "turn pictures into .lic files", _compress),
        ("decompress", "turn .lic files into pictures", _decompress),
        ("verify", "check that every picture has a whole .lic file made from it", _verify),
        ("info", "describe a .lic file or a model", _info),
        ("export", "write a run's latest weights as a bundle", _export),
        ("import-compressai", "turn a CompressAI checkpoint into a bundle", _import_compressai),
        ("train", "train a model, or resume its training", _train),
        ("evaluate", "score models on the files they write", _evaluate),
        ("report", "make plots and tables from saved scores", _report),
        ("sweep", "train and score a list of runs, or resume them", _sweep),
        ("doctor", "check this machine's devices and installation", lambda parser: None),
    ):
        description = f"{summary[0].upper()}{summary[1:]}."
        add_options(commands.add_parser(name, help=summary, description=description, allow_abbrev=False))
    if not argv:
        parser.print_help()
        parser.exit(2)
    words, overrides = _split_overrides(argv) if argv[0] == "train" else (list(argv), None)
    arguments = parser.parse_args(words, argparse.Namespace(overrides=overrides))
    if arguments.command == "decompress":
        _separate_models(arguments)
    if arguments.command not in ("compress", "decompress", "info") and "-" in words:
        raise LicjaxError(f"-: {argv[0]} takes no pipe; name a file, or write ./- for one of that name")
    # URLs are known by the words as they were typed, since a Path has lost one of the two slashes.
    typed = collections.Counter(re.sub(r"^(--[\w-]+=|-o=?)", "", word) for word in words)
    for value in (getattr(arguments, name, None) for name in _MAY_BE_IN_A_BUCKET):
        typed.subtract(filter(is_bucket, value if isinstance(value, list) else [value]))
    refuse_urls(*+typed)
    return arguments


def _add(parser: Any, usage: str, help: str, **settings: Any) -> None:
    """Adds an option as its usage is written: "--force", "--bpp B", "--ckpt MODEL..." or "--coder jax|tfc".

    The placeholder gives the value's type, and three dots after it allow several values.
    """
    flag, _, value = usage.partition(" ")
    if not value:
        settings |= {"action": "store_true"}
    elif "|" in value:
        settings |= {"choices": value.split("|")}
    else:
        many = {"nargs": "+", "action": "extend"} if value.endswith("...") else {}
        value = value.removesuffix("...")
        settings = {"metavar": value, "type": _TYPES.get(value, str), **many} | settings
    parser.add_argument(*flag.split("/"), help=help, **settings)


def _compress(parser: _Parser) -> None:
    _add_files(parser, "pictures", "+")
    _add(parser, "--model MODEL", f"{_MODEL} (default: photo)")
    size = parser.add_mutually_exclusive_group()
    _add(size, "--quality 1..100", "higher is better and larger (default: 50)")
    _add(size, "--bpp B", "at most B bits per pixel, and within 3%% of that")
    _add(size, "--lossless", "keep every sample exactly, and of a JPEG every byte")
    _add(parser, "--strip", "keep nothing but the picture and its colours")
    _add(parser, "--first-frame", "drop further frames or pages")
    _add(parser, "--tune perceptual|psnr", "what the bytes are spent on (default: perceptual, if possible)")
    _add(parser, "--effort 0..4", _EFFORT)
    _add_loading(parser)


def _decompress(parser: _Parser) -> None:
    _add_files(parser, ".lic files", "*")
    _add(parser, "--model MODEL...", "the models that wrote the files, if not shipped ones", action="append")
    _add(parser, "--format jpg", "of unnamed outputs, or original: the source's, whole (default: png)")
    _add_loading(parser)


def _verify(parser: _Parser) -> None:
    parser.add_argument("sources", metavar="SOURCES", help="a folder of pictures, or one")
    parser.add_argument("compressed", metavar="COMPRESSED", help="a folder of .lic files, or one")
    _add(parser, "--model MODEL...", "as for decompress")
    _add(parser, "--json FILE", "write each file's outcome there", dest="json_file")
    _add_loading(parser)


def _info(parser: _Parser) -> None:
    parser.add_argument("source", metavar="file", help=f"a .lic file, {_MODEL}")


def _export(parser: _Parser) -> None:
    parser.add_argument("source", metavar="workdir")
    _add(parser, "--float16", "halve its size; that makes it another model")
    _add_bundle_output(parser)
    _add_definitions(parser)


def _import_compressai(parser: _Parser) -> None:
    parser.add_argument("checkpoint", help="of a bmshj2018, mbt2018 or cheng2020 model")
    _add_bundle_output(parser)


def _train(parser: _Parser) -> None:
    _add(parser, "--config CONFIG", "a config file, or a name such as lee_context", required=True)
    _add_training(parser, "runs/NAME, or runs/NAME-quick")
    _add(parser, "--minutes M", "scale them to this time instead", type=_number)
    _add(parser, "--extend-to N", "train a run for longer, to N steps in total")
    _add(parser, "--init-from MODEL", f"start from these weights: {_MODEL}")
    _add(parser, "--fresh PART...", "parts not to take from there")
    hosts = parser.add_argument_group("several hosts, each of which runs the same command")
    _add(hosts, "--distributed", "find the others from Slurm, Open MPI or the TPU runtime")
    _add(hosts, "--coordinator HOST:PORT", "or else: an address of the host with id 0")
    _add(hosts, "--processes N", "how many there are")
    _add(hosts, "--process-id I", "which one this is, from 0", type=int)
    parser.epilog = "--config.FIELD=VALUE changes a setting: --config.quality=5, --config.model.hidden=64."


def _evaluate(parser: _Parser) -> None:
    _add(parser, "--ckpt MODEL...", _MODEL, required=True, dest="model")
    _add(parser, "--data DIR", "a folder of images (default: two demo photos)")
    _add(parser, "--quality 1..100...", "for a model of many rates (default: 50, or eight for a curve)")
    _add(parser, "--tune perceptual|psnr", "of models and other codecs alike (default: psnr)")
    _add(parser, "--effort 0..4", _EFFORT)
    _add(parser, "--json FILE", "also write the scores there", dest="json_file")
    _add(parser, "--report DIR", "write plots, CSV and an HTML page there")
    _add(parser, "--force", "replace those files if they exist", dest="overwrite")
    _add(parser, "--budget-bpp B", "choose a model for each image, within B bpp over all")
    _add(parser, "--boxes FILE.json", "regions of interest, in COCO's format")
    _add_loading(parser)
    _add_comparison(parser)


def _report(parser: _Parser) -> None:
    parser.add_argument("scores", nargs="+", metavar="SCORES.json", help="from evaluate --json, or a sweep's")
    _add(parser, "-o/--output DIR", "the report's folder", required=True)
    _add(parser, "--force", "replace its files if they exist", dest="overwrite")
    _add_curves(parser)


def _sweep(parser: _Parser) -> None:
    parser.add_argument("file", help="a sweep file, or a name such as quick")
    _add_training(parser, "runs/sweep-NAME")
    _add(parser, "--eval-data DIR", "images to score on (default: demo photos)")
    _add(parser, "--eval-boxes FILE.json", "their regions of interest")
    _add(parser, "--claim NAME...", "only the runs of these claims, or of: main")
    _add(parser, "--dry-run", "list the jobs, and start none")
    _add(parser, "--run NAME", "do just this run, in this process, as each job does")
    where = parser.add_mutually_exclusive_group()
    _add(where, "--workers N", "local processes (default: one per device)")
    _add(where, "--slurm KEY=VALUE", "submit to Slurm, such as partition=gpu time=4320", nargs="*")
    _add_comparison(parser)


def _add_files(parser: _Parser, kind: str, count: str) -> None:
    parser.add_argument("inputs", nargs=count, metavar="IN", help=f"{kind}, folders, or - for standard input")
    _add(parser, "-o/--output OUT", "a file or - for one input, or else a folder (default: beside the input)")
    _add(parser, "--force", "replace outputs that exist", dest="overwrite")
    _add(parser, "--json FILE", "write each file's outcome there", dest="json_file")


def _add_bundle_output(parser: _Parser) -> None:
    _add(parser, "-o/--output MODEL.safetensors", "the bundle to write", required=True)
    _add(parser, "--force", "replace the output if it exists", dest="overwrite")


def _add_definitions(parser: _Parser) -> None:
    _add(parser, "--defined-in FILE.py", "run this file for your own model; may be repeated", action="append")


def _add_loading(parser: _Parser) -> None:
    _add_definitions(parser)
    _add(parser, "--coder jax|tfc", "both write the same bytes")
    _add(parser, "--max-pixels N", f"refuse larger pictures (default: {MAX_PIXELS})")


def _add_training(parser: _Parser, workdir: str) -> None:
    _add(parser, "--workdir DIR", f"or gs://BUCKET/DIR (default: {workdir})", type=_place)
    _add(parser, "--data DIR", "a folder of images to train on (default: a few demo photos)")
    _add(parser, "--validation-data DIR", "images to validate on (default: a few of --data)")
    _add(parser, "--boxes FILE.json", "regions of interest, in COCO's format")
    size = parser.add_mutually_exclusive_group()
    _add(size, "--quick", "a small form that trains in minutes on a laptop")
    _add(size, "--quick-start", "the full size with the small form's start and optimiser: an hour of a GPU")
    _add(parser, "--steps N", "scale a run's stages to N steps in total")


def _add_comparison(parser: _Parser) -> None:
    _add(parser, "--grey", "score on the images' luma")
    group = parser.add_argument_group("other codecs")
    _add(group, "--against jpeg,avif...", "also webp, jpeg2000, png, jxl, heic, hevc (for BPG) and hevc-ssim")
    _add_curves(group)


def _add_curves(group: Any) -> None:
    _add(group, "--reference FILE.json...", "published curves")
    _add(group, "--curves NAME...", "which of those to show (default: all)")
    _add(group, "--anchor NAME", "of BD-rates (default: VTM, or the first other codec)")
    span = {"nargs": 2, "type": _number, "metavar": ("LOW", "HIGH")}
    _add(group, "--psnr-range LOW HIGH", "of BD-rates, in dB", **span)
    _add(group, "--ssimulacra2-range LOW HIGH", "of BD-rates", **span)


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


_TYPES: dict[str, Callable[[str], object]] = {"N": _count, "B": _number, "1..100": _number, "0..4": int}
_TYPES |= dict.fromkeys(("DIR", "FILE", "FILE.json", "FILE.py"), Path)


def _separate_models(arguments: argparse.Namespace) -> None:
    """Finds the inputs that follow the models of --model: those that end in .lic, or else the last word."""
    firsts = [words[0] for words in arguments.model or ()]
    later = [word for words in arguments.model or () for word in words[1:]]
    inputs = [x for x in later if x.lower().endswith(".lic")] or ([] if arguments.inputs else later[-1:])
    arguments.model = firsts + [word for word in later if word not in inputs]
    arguments.inputs = [*arguments.inputs, *inputs]


def _split_overrides(argv: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """Takes each --config.FIELD=VALUE out of the words, since argparse cannot know those names."""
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

"""licjax info, export and import-compressai."""

import argparse
import os
from pathlib import Path

from licjax.cli.messages import printable
from licjax.cli.metadata_facts import facts_of
from licjax.cli.streams import STANDARD_INPUT, input_path, open_input
from licjax.codec import bundle as bundles
from licjax.codec import container as containers
from licjax.codec.definitions import named_classes
from licjax.codec.rate import request_of
from licjax.compilation.cache import cache_compilations
from licjax.errors import naming
from licjax.files import check_output, refuse_urls, write_output
from licjax.importing.checkpoint_import import import_checkpoint
from licjax.loading import sources
from licjax.loading.catalogue import shipped_bundle, shipped_name
from licjax.models.capabilities import level_count
from licjax.pipeline import metadata
from licjax.pipeline.sample_kinds import kind_in


def info(arguments: argparse.Namespace) -> None:
    source, path = arguments.file_or_model, input_path(arguments.file_or_model)
    if is_lic := path is STANDARD_INPUT or _is_lic(path):
        refuse_urls(source)
    facts = _file_facts(path) if is_lic else _model_facts(sources.read_weights(source))
    for name, value in facts.items():
        print(f"{name + ':':14}{printable(value)}")


def export(arguments: argparse.Namespace) -> None:
    """A copy needs no class. One that is named is checked all the same."""
    source, classes = arguments.workdir, named_classes(arguments.defined_in)
    bundle = sources.read_bundle(source, classes) if classes else sources.read_weights(source)
    with naming(source):
        bundle = bundle.in_float16() if arguments.float16 else bundle
    _write(bundle, arguments)


def import_compressai(arguments: argparse.Namespace) -> None:
    check_output(arguments.output, overwrite=arguments.force)
    cache_compilations()
    bundle, loss, has_finer_steps = import_checkpoint(arguments.checkpoint)
    _write(bundle, arguments)
    print(f"The weights of {bundle.model.kind} carry over. CompressAI's file format does not.")
    print(
        f"On sample photos, against its float arithmetic: {-loss.decibels:+.3f} dB, {loss.percent:+.1f}% in "
        "size."
    )
    if has_finer_steps:
        print("Its hidden layers were rescaled for finer steps.")


def _write(bundle: bundles.Bundle, arguments: argparse.Namespace) -> None:
    write_output(arguments.output, bundle.to_bytes(), overwrite=arguments.force)
    print(f"{printable(arguments.output)}: model {bundle.fingerprint.hex()}")


def _is_lic(path: Path) -> bool:
    """Whether to describe it, or say what is wrong with it, as a .lic file."""
    if path.suffix.lower() == containers.SUFFIX:
        return True
    if not os.path.isfile(path) or path.suffix.lower() == bundles.SUFFIX:
        return False
    return not bundles.is_safetensors(path)


def _file_facts(path: Path) -> dict[str, object]:
    with open_input(path) as file, naming(path):
        container, size = containers.read_container(file)
        kind, original = kind_in(container), metadata.original_of(container)
        described, _ = metadata.metadata_of(container)
    channels = ("grey" if container.grey else "RGB") + " with alpha" * bool(container.alpha or kind.has_alpha)
    channels += f", as {kind.name}" * bool(kind.name)
    facts: dict[str, object] = {
        "format": f"licjax picture, version {containers.VERSION}",
        "size": f"{container.width}x{container.height}",
        "channels": channels + (", with a colour profile" if container.icc_profile else ""),
        "model": container.fingerprint.hex(),
        "bytes": f"{size} ({8 * size / (container.width * container.height):.4f} bpp)",
    }
    if name := shipped_name(container.fingerprint):
        facts["model"] = f"{facts['model']} ({name})"
        model = shipped_bundle(container.fingerprint).model
        if container.level is not None and level_count(model) > max(container.level, 1):
            tune, quality = request_of(model, container.level)
            facts |= {"quality": f"{quality:.4g}", "tune": tune}
    facts |= facts_of(described)
    if container.metadata:
        facts["metadata"] = f"{facts['metadata']} ({len(container.metadata)} bytes)"
    if original:
        more = ", with parts that only --format original writes" * original.shell.has_more
        kept = f"{len(container.source or b'')} bytes kept{more}"
        facts["source"] = f"{original.format}, SHA-256 {original.digest.hex()}... ({kept})"
    return facts


def _model_facts(bundle: bundles.Bundle) -> dict[str, object]:
    settings = ", ".join(f"{name}={value}" for name, value in bundle.architecture["settings"].items())
    facts: dict[str, object] = {
        "format": f"licjax model, version {bundle.version}",
        "model": bundle.fingerprint.hex(),
        "architecture": f"{bundle.architecture['class']}({settings})",
        "parameters": f"{sum(tensor.size for tensor in bundle.tensors.values()):,}",
    }
    if bundle.definition and "file" in bundle.definition:
        facts["defined in"] = bundle.definition["file"] or "no file"
    if config := bundle.training.get("config"):
        facts["training"] = (
            f"{bundle.training['step']:,} of {bundle.planned_steps:,} steps, {config['metric']}, "
            f"distortion weight {config['distortion_weight']:.4g}"
        )
    return facts

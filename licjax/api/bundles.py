"""Writes bundles, from a run's weights or from a checkpoint of CompressAI."""

from pathlib import Path
from typing import NamedTuple

from licjax.api.codec import PathLike
from licjax.codec.definitions import DefinedIn, named_classes
from licjax.errors import naming
from licjax.files import check_output, refuse_urls, write_output
from licjax.importing.checkpoint_import import import_checkpoint
from licjax.loading.sources import read_bundle, read_weights


class Imported(NamedTuple):
    """Says how an imported model compares with CompressAI's float arithmetic, on sample photos."""

    fingerprint: str
    kind: str
    """CompressAI's name for the architecture."""
    psnr_change_db: float
    size_change_percent: float
    is_rescaled: bool
    """Whether its hidden layers were rescaled for finer integer steps."""


def export(
    source: PathLike,
    output: PathLike,
    *,
    float16: bool = False,
    overwrite: bool = False,
    defined_in: DefinedIn = None,
) -> str:
    """Writes a workdir's latest weights, or any other model's, as a bundle, and returns its fingerprint.

    Args:
        float16: Halves its size, which makes it another model.
        defined_in: As for `load`. A copy needs no class, but one that is named is checked.
    """
    bundle = read_bundle(source, classes) if (classes := named_classes(defined_in)) else read_weights(source)
    with naming(source):
        bundle = bundle.in_float16() if float16 else bundle
    write_output(Path(output), bundle.to_bytes(), overwrite=overwrite)
    return bundle.fingerprint.hex()


def import_compressai(checkpoint: PathLike, output: PathLike, *, overwrite: bool = False) -> Imported:
    """Turns CompressAI's checkpoint of a bmshj2018, mbt2018 or cheng2020 model into a bundle."""
    refuse_urls(checkpoint)
    check_output(Path(output), overwrite=overwrite)
    bundle, loss, is_rescaled = import_checkpoint(Path(checkpoint))
    write_output(Path(output), bundle.to_bytes(), overwrite=overwrite)
    return Imported(bundle.fingerprint.hex(), bundle.model.kind, -loss.decibels, loss.percent, is_rescaled)

"""Turns a checkpoint of CompressAI into a bundle."""

import logging
from pathlib import Path
from typing import NamedTuple

from licjax.codec.bundle import Bundle
from licjax.errors import naming
from licjax.importing.checkpoints import read_state
from licjax.importing.conversion import convert
from licjax.importing.fidelity import Deviation, FloatReference, refined

_log = logging.getLogger(__name__)


class Import(NamedTuple):
    bundle: Bundle
    deviation: Deviation
    has_finer_steps: bool = False


def import_checkpoint(path: Path) -> Import:
    """Converts the weights. If the integer layers harm them they get finer steps, or else a warning."""
    with naming(path):
        model, params = convert(read_state(path))
        floats, bundle = FloatReference(model, params), Bundle.of(model, params)
        best = Import(bundle, floats.deviation_of(bundle))
        if best.deviation.severity > 1 and floats.peaks:
            finer = Bundle.of(model, refined(params, floats.peaks))
            other = Import(finer, floats.deviation_of(finer), has_finer_steps=True)
            best = min(best, other, key=lambda x: x.deviation.severity)
    if (found := best.deviation).severity > 1:
        _log.warning(
            f"{path}: the integer layers change this model's results: on sample photos by "
            f"{-found.decibels:+.2f} dB and {found.percent:+.1f}% in size; report its scores from CompressAI"
        )
    return best

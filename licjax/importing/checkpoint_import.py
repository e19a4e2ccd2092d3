"""From a checkpoint of CompressAI to a bundle."""

import logging
from pathlib import Path
from typing import NamedTuple

from licjax.codec.bundle import Bundle
from licjax.errors import naming
from licjax.importing.checkpoints import read_state
from licjax.importing.conversion import convert
from licjax.importing.fidelity import Loss, Trial
from licjax.importing.refining import refined

_log = logging.getLogger(__name__)


class Import(NamedTuple):
    bundle: Bundle
    loss: Loss
    has_finer_steps: bool = False


def import_checkpoint(path: Path) -> Import:
    """A model that the integer layers harm gets finer steps, and a warning if that does not mend it."""
    with naming(path):
        model, params = convert(read_state(path))
        trial, bundle = Trial(model, params), Bundle.of(model, params)
        best = Import(bundle, trial.loss_of(bundle))
        if best.loss.severity > 1 and trial.peaks:
            finer = Bundle.of(model, refined(params, trial.peaks))
            best = min(best, Import(finer, trial.loss_of(finer), True), key=lambda x: x.loss.severity)
    if best.loss.severity > 1:
        _log.warning(
            f"{path}: the integer layers change this model's results: on sample "
            f"photos by {-best.loss.decibels:+.2f} dB and {best.loss.percent:+.1f}% in size; report its "
            "scores from CompressAI"
        )
    return best

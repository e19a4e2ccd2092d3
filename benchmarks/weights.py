"""The weights with which a config is measured."""

from licjax.codec.bundle import Bundle
from licjax.loading.catalogue import shipped_names
from licjax.loading.sources import read_bundle
from licjax.models.capabilities import initial_params
from licjax.training.config_files import load_config


def shipped_or_initial(config: str) -> Bundle:
    """The shipped weights if they are of the config's full size."""
    model = load_config(config).model
    if config in shipped_names() and (bundle := read_bundle(config)).model == model:
        return bundle
    return Bundle.of(model, initial_params(model))

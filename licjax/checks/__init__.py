"""The checks that every model must pass for its files to decode anywhere. `licjax.check` runs them."""

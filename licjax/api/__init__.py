"""`licjax.train` and `licjax.evaluate`: what the commands do, for Python."""

"""Finds and reads the bundle that a user names: shipped weights, a workdir, a file or a bucket's URL."""

# A bundle names its class, so every built-in one must be defined before any is read.
import licjax.importing.models
import licjax.quickstart.shortcut
import licjax.shipped.v1.li_shortcuts  # noqa: F401

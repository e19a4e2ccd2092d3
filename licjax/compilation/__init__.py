"""Sets the options of tracing and of XLA, compiles programs, and caches them on disk."""

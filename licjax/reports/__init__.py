"""Shows a comparison of codecs as tables, plots and one self-contained page."""

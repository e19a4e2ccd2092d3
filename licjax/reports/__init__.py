"""Tables, plots and one self-contained page that compare codecs."""

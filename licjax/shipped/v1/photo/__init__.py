"""The model of the weights `photo1`."""

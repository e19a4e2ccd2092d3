"""First weights with which a model already codes: the parts that `Model.start` is written with.

From random weights, a few thousand steps do not even find a block transform. No paper starts this way.
"""

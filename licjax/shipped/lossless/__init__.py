"""The model behind `--lossless`, which learns from the picture that it codes.

All that adapts is computed in integers from the pixels alone, and a network only weighs it. So training can
gather it once for each picture, and then draw single pixels from many.
"""

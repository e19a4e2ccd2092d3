"""Coding pixels with what has been learned from the earlier ones of the same picture.

All that adapts is computed in integers from the pixels alone, and a network only weighs it. So training can
gather it once for each picture, and then draw single pixels from many.
"""

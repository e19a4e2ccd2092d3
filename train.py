"""Trains a model: python train.py --config configs/lee_context.py [--data DIR] [--quick]."""

import sys

from licjax.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))

"""Scores a model on real files: python evaluate.py --ckpt WORKDIR [--data DIR] [--json FILE]."""

import sys

from licjax.cli import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))

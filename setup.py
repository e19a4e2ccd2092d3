"""Finds the packages. pyproject.toml has all else, but cannot search a folder that goes by another name."""

from setuptools import find_packages, setup

setup(packages=[*find_packages(include=["licjax", "licjax.*"]), "licjax.configs", "licjax.configs.sweeps"])

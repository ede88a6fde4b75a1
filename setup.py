"""Only what pyproject.toml cannot say: all the packages, and examples/ as one more inside the wheel."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages(include=["lmpw_tn*"]), "lmpw_tn.examples"],
    package_dir={"lmpw_tn": "lmpw_tn", "lmpw_tn.examples": "examples"},
)

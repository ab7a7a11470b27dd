"""Hands the version and the requirements in settings.ini to setuptools, and puts data/ into the package."""

from configparser import ConfigParser
from pathlib import Path

from setuptools import find_packages, setup

parser = ConfigParser()
parser.read(Path(__file__).with_name("settings.ini"), encoding="utf-8")
settings = parser["DEFAULT"]

setup(
    packages=[*find_packages(include=["ebhcc*"]), "ebhcc.data"],
    package_dir={"ebhcc.data": "data"},
    package_data={"ebhcc": ["py.typed"], "ebhcc.data": ["*.csv"]},
    version=settings["version"],
    install_requires=settings["requirements"].split(),
    extras_require={extra: settings[f"{extra}_requirements"].split() for extra in ("knockoffs", "dask", "book", "dev")},
)

"""Builds the package from the metadata in settings.ini."""

from configparser import ConfigParser
from pathlib import Path

from setuptools import find_packages, setup

parser = ConfigParser(interpolation=None)
parser.read("settings.ini", encoding="utf-8")
settings = parser["DEFAULT"]
extras = {
    key.removeprefix("extra_"): value.split()
    for key, value in settings.items()
    if key.startswith("extra_")
}
extras["all"] = extras["files"] + extras["dask"] + extras["widgets"]
extras["dev"] = extras["all"] + extras["benchmarks"] + extras["site"]
extras["dev"] += settings["dev_requirements"].split()

setup(
    name=settings["lib_name"],
    version=settings["version"],
    description=settings["description"],
    long_description=Path("README.md").read_text("utf-8"),
    long_description_content_type="text/markdown",
    author=settings["author"],
    license=settings["license"],
    python_requires=">=" + settings["min_python"],
    packages=find_packages(include=["mfvpinn", "mfvpinn.*"]),
    include_package_data=True,
    install_requires=settings["requirements"].split(),
    extras_require=extras,
    entry_points={"console_scripts": settings["console_scripts"].split()},
)

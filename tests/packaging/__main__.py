"""Build, install in a fresh environment, and run as in a container: ``make wheel-check``."""

import argparse
import configparser
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from . import ROOT
from .archives import build_and_check
from .container import Container
from .runs import check_auditory_fit, check_cache, check_compiling_ahead, check_demo


def lowest_versions():
    settings = configparser.ConfigParser()
    settings.read(ROOT / "setup.cfg")
    declared = settings["options"]["install_requires"].split()
    assert all(">=" in line for line in declared), f"Each needs a lower bound: {declared}"
    return [line.replace(">=", "==") for line in declared]


def install(python, source, folder):
    if source == "git":
        wanted = [f"git+{ROOT.as_uri()}"]
    else:
        wanted = [build_and_check(folder / "dist")]
        wanted += lowest_versions() if source == "lowest" else []
    subprocess.run([python, "-m", "venv", folder / "venv"], check=True)
    pip = [folder / "venv/bin/python", "-m", "pip", "--disable-pip-version-check"]
    subprocess.run([*pip, "install", "--quiet", "--prefer-binary", *wanted], check=True, cwd=folder)
    installed = subprocess.check_output([*pip, "freeze"], text=True, cwd=folder)
    print("Installed:", *(line for line in installed.splitlines() if "==" in line), flush=True)
    return folder / "venv"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable, help="the interpreter to install for")
    parser.add_argument(
        "--source",
        choices=("wheel", "git", "lowest"),
        default="wheel",
        help="the wheel, the last commit by its git URL, or the wheel with its oldest dependencies",
    )
    options = parser.parse_args()
    os.environ.pop("PYTHONPATH", None)  # or pip could take the checkout for an install
    with TemporaryDirectory(prefix="wheel-check-") as name:
        folder = Path(name)
        container = Container(install(options.python, options.source, folder), folder)
        check_demo(container)
        check_cache(container)
        check_compiling_ahead(container)
        if data := os.environ.get("SPATIALVB_TEST_DATA"):
            check_auditory_fit(container, ROOT / data / "auditory")
        else:
            print("SPATIALVB_TEST_DATA is not set, so the auditory run is skipped")
    print(f"The install works: {options.source}, for {options.python}")


if __name__ == "__main__":
    main()

"""A virtual environment like the PYNQ-Z2's: its Python, its old libraries, and no numba."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from packaging.requirements import Requirement

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib  # pytest brings it

ROOT = Path(__file__).resolve().parents[2]
# PYNQ 3.0.1's own packages, and those of Ubuntu 22.04 that the deployment guide adds. PyYAML is
# 6.0 only because 5.4.1 no longer builds from source.
IMAGE = (
    "numpy==1.21.5",
    "scipy==1.8.0",
    "matplotlib==3.5.1",
    "astropy==5.0.2",
    "h5py==3.6.0",
    "pillow==9.0.1",
    "pyyaml==6.0",
    "pynq==3.0.1",
    "pynqmetadata==0.1.2",
    "pynqutils==0.1.1",
    "pydantic==1.9.1",
    "ipython==8.4.0",
    "pycparser==2.19",
)


def find_python():
    """A Python 3.10 from PATH or pyenv, or None."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for path in [shutil.which("python3.10"), *pyenv.glob("versions/3.10.*/bin/python")]:
        if path and subprocess.run([path, "-V"], capture_output=True).returncode == 0:
            return path
    return None


def requirements(*extras):
    """What pip would be asked for on 32-bit ARM."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    texts = project["dependencies"]
    texts += [text for extra in extras for text in project["optional-dependencies"][extra]]
    board = {"platform_machine": "armv7l", "python_version": "3.10"}
    return [
        f"{each.name}{each.specifier}"
        for each in map(Requirement, texts)
        if each.name != "tercet" and (not each.marker or each.marker.evaluate(board))
    ]


def create(python, folder):
    """Returns the environment's Python. pip fails if tercet cannot live with the image's versions.

    The rtl extra stands in for the FPGA.
    """
    subprocess.run([python, "-m", "venv", folder], check=True)
    install = [folder / "bin" / "python", "-m", "pip", "install", "--quiet", "--no-compile"]
    subprocess.run([*install, *IMAGE, *requirements("board", "live", "rtl")], check=True)
    subprocess.run([*install, "--no-deps", "--editable", ROOT], check=True)
    return folder / "bin" / "python"

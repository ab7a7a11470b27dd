"""The newest Python on this machine that the package's metadata names. Run as a script, it prints that version."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path


def newest():
    """Its version, such as "3.13", and its path."""
    metadata = (Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8")
    pyenv = Path(os.environ.get("PYENV_ROOT", "~/.pyenv")).expanduser()
    for version in reversed(re.findall(r"Python :: (3\.\d+)", metadata)):
        for path in shutil.which(f"python{version}"), *pyenv.glob(f"versions/{version}.*/bin/python"):
            # pyenv puts a stand-in on the PATH for each of its versions, and most of those do not run.
            if path and subprocess.run([path, "-c", ""], capture_output=True, check=False).returncode == 0:
                return version, str(path)
    return "{}.{}".format(*sys.version_info), sys.executable


if __name__ == "__main__":
    print(newest()[0])

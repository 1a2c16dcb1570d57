"""Print the newest working Python on the PATH or under pyenv."""

import os
import shutil
import subprocess
import sys
from pathlib import Path


def version(python: str) -> tuple[int, ...]:
    code = "import sys, ensurepip; print(*sys.version_info[:3])"
    return tuple(map(int, subprocess.run([python, "-c", code], capture_output=True, text=True).stdout.split()))


pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
found = [shutil.which(f"python3.{minor}") for minor in range(11, 20)]
found += map(str, pyenv.glob("versions/3.*/bin/python"))
print(max([sys.executable, *filter(None, found)], key=version))

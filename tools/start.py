"""Makes an environment in .venv, installs rtsync into it, and runs something. It needs only Python 3.11+.

python tools/start.py demo [FLAGS]    the demo; any other rtsync command works in its place
python tools/start.py test [FLAGS]    the tests, with pytest's flags
python tools/start.py lint            ruff and mypy
"""

import hashlib
import os
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(extras: str) -> None:
    """Install, unless this very pyproject.toml was installed here before, with at least these extras."""
    stamp = ENVIRONMENT / "rtsync-installed"
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if PYTHON.exists() and stamp.exists() and stamp.read_text().startswith(digest + extras):
        return
    print(f"Installing into {ENVIRONMENT}. The first time, this takes a minute or two.", file=sys.stderr)
    try:
        if not (PYTHON.exists() and stamp.exists()):
            venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    except (subprocess.CalledProcessError, SystemExit):
        sys.exit("Python cannot make an environment. On Debian or Ubuntu: apt install python3-venv")
    if subprocess.call([str(PYTHON), "-m", "pip", "install", "--quiet", "--editable", f".{extras}"], cwd=ROOT):
        sys.exit("The installation failed: see pip's message above.")
    stamp.write_text(digest + extras)


def become(*arguments: str) -> None:
    """Hand over to a module, so that signals go straight to it."""
    command = [str(PYTHON), "-m", *arguments]
    if os.name != "nt":
        os.execv(command[0], command)
    signal.signal(signal.SIGINT, lambda *_: None)
    sys.exit(subprocess.call(command))


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"rtsync needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    if len(sys.argv) < 2 or sys.argv[1] in ("-h", "--help"):
        print(__doc__)
        return
    task, *rest = sys.argv[1:]
    install("[dev]" if task in ("test", "lint") else "")
    if task == "lint":
        checks = (["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"])
        sys.exit(max(subprocess.call([str(PYTHON), "-m", *check], cwd=ROOT) for check in checks))
    if task == "test":
        os.chdir(ROOT)
        become("pytest", *rest)
    become("rtsync", task, *rest)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)

"""Makes an environment in .venv, installs rtsync into it, and runs something. It needs only Python 3.11+.

python tools/start.py install          nothing more; it says how to get the rtsync command
python tools/start.py demo [FLAGS]     the demo; any other rtsync command works in its place
python tools/start.py test [FLAGS]     the tests, with pytest's flags
python tools/start.py lint             ruff and mypy
python tools/start.py docs             the manual, as a site in site/
python tools/start.py lowest [FLAGS]   a quick part of the tests, with the oldest libraries that we allow

Set RTSYNC_VENV to use another folder than .venv, as for a second Python.
"""

import hashlib
import os
import re
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EXTRAS = {"test": "dev", "lint": "dev", "docs": "docs", "lowest": "test"}
"""What each task needs beyond the extra "devices"."""
QUICK_TESTS = (
    "tests/test_release.py", "tests/test_frames.py", "tests/settings", "tests/files/test_formats.py",
    "tests/files/test_xdf.py", "tests/files/test_xdf_writer.py", "tests/montage", "tests/measures/test_contract.py",
    "tests/senders/test_device.py", "tests/cli/test_offline.py", "tests/monitor/test_window.py",
)  # fmt: skip
"""Between them, they call every library."""


def lowest_versions() -> str:
    """Pip's constraints for the oldest release that each of our requirements allows."""
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    wanted = [*project["dependencies"], *extras["devices"], *extras["test"]]
    return "".join(f"{bound[1]}=={bound[2]}\n" for one in wanted if (bound := re.match(r"([\w-]+)>=([\d.]+)", one)))


def install(environment: Path, extra: str, lowest: bool) -> Path:
    """The environment's Python, with rtsync and the extra. An earlier installation of this pyproject.toml is kept."""
    python = environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = environment / "rtsync-installed"
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    done = stamp.read_text().split() if python.exists() and stamp.exists() else []
    if done[:1] == [digest] and (extra in done or "dev" in done):
        return python
    print(f"Installing into {environment}. The first time, this takes a few minutes.", file=sys.stderr, flush=True)
    try:
        if not done:
            venv.create(environment, with_pip=True, symlinks=os.name != "nt")
    except (subprocess.CalledProcessError, SystemExit):
        sys.exit("Python cannot make an environment. On Debian or Ubuntu: apt install python3-venv")
    extras = dict.fromkeys(["devices", extra])
    command = [str(python), "-m", "pip", "install", "--editable", f".[{','.join(extras)}]"]
    if lowest:
        (environment / "lowest.txt").write_text(lowest_versions())
        command += ["--constraint", str(environment / "lowest.txt")]
    if subprocess.call(command, cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed: see pip's message above.")
    stamp.write_text(" ".join([*(done if done[:1] == [digest] else [digest]), *extras]))
    return python


def become(python: Path, *arguments: str) -> None:
    """Hand over to a module, so that signals go straight to it."""
    command = [str(python), "-m", *arguments]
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
    environment = ROOT / (".venv-lowest" if task == "lowest" else os.environ.get("RTSYNC_VENV", ".venv"))
    python = install(environment, EXTRAS.get(task, "devices"), lowest=task == "lowest")
    if task == "install":
        activate = python.with_name("activate")
        print(f"For the rtsync command, run this in each new terminal: {'source ' * (os.name != 'nt')}{activate}")
        return
    if task not in EXTRAS:
        become(python, "rtsync", task, *rest)
    os.chdir(ROOT)
    if task == "lint":
        checks = (["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"])
        sys.exit(max(subprocess.call([str(python), "-m", *check]) for check in checks))
    if task == "docs":
        become(python, "mkdocs", "build", "--strict", *rest)
    if task == "lowest":  # Numba keeps one version's kernels in a folder.
        os.environ["NUMBA_CACHE_DIR"] = str(environment / "kernels")
        rest = [*QUICK_TESTS, *rest]
    become(python, "pytest", *rest)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)

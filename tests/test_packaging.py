import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]


@pytest.mark.parametrize(
    ("system", "machine", "has_qt", "newest_numba"),
    [
        ("linux", "x86_64", True, True),
        ("linux", "aarch64", False, True),
        ("darwin", "arm64", True, True),
        ("darwin", "x86_64", True, False),
        ("win32", "AMD64", True, True),
        ("win32", "ARM64", False, True),
    ],
)
def test_each_platform_is_asked_only_for_wheels_that_it_has(system, machine, has_qt, newest_numba):
    platform = {"sys_platform": system, "platform_machine": machine}
    wanted = [r for r in map(Requirement, PROJECT["dependencies"]) if not r.marker or r.marker.evaluate(platform)]
    assert ("PyQt5" in [r.name for r in wanted]) == has_qt
    numba = [r.specifier for r in wanted if r.name == "numba"]
    assert all("0.62.1" in versions for versions in numba)
    assert all("0.63.0" in versions for versions in numba) == newest_numba

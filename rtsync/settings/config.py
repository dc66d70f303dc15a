"""Reads settings from a TOML file."""

import re
import tomllib
from typing import Any

from rtsync.errors import InputError
from rtsync.paths import PathLike, existing
from rtsync.settings import Settings
from rtsync.settings.parsing import DECIMAL_COMMA
from rtsync.text.encoding import detect_encoding, open_text


def read_config(name: PathLike, **overrides: Any) -> Settings:
    """The settings in a TOML file. Any keyword overrides the file's value."""
    path = existing(name)
    with open_text(path, detect_encoding(path)) as file:
        lines = [line.replace("\xa0", " ").strip("\ufeff\x1a\n") for line in file]
    lines = [
        re.sub(rf"^([^#=]+=\s*)({DECIMAL_COMMA})(?=\s*(#|$))", lambda m: m[1] + m[2].replace(",", "."), line)
        for line in lines
    ]
    try:
        table = tomllib.loads("\n".join(lines) + "\n")
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write key = value, with text in plain double quotes, "
            "a dot for decimals and # before a comment"
        ) from None
    values = {key.strip().lower().replace("-", "_"): value for key, value in table.items()}
    if len(values) < len(table):
        raise InputError(f"{path} gives a key twice, in different spellings: keep one")
    try:
        settings = Settings(**values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if "bands" in overrides:  # The file's windows lapse with the bands that they are for.
        bands = Settings(bands=overrides["bands"]).bands
        overrides.setdefault("band_windows", [entry for entry in settings.band_windows if entry[0] in bands])
    return settings.replace(**overrides)

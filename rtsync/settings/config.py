"""Reads TOML files as people save them, and the settings in them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from rtsync.bands import band_name
from rtsync.errors import InputError
from rtsync.limits import MAX_TABLE_BYTES, check_file_size
from rtsync.paths import PathLike, shipped
from rtsync.settings import Settings
from rtsync.settings.parsing import DECIMAL_COMMA, as_entries
from rtsync.text.encoding import detect_encoding, open_text


def read_toml(path: Path, most_bytes: int, what: str) -> dict[str, Any]:
    """A file's table, in any encoding and with decimal commas. A larger file is refused unread."""
    check_file_size(path, most_bytes, what)
    with open_text(path, detect_encoding(path)) as file:
        lines = [line.replace("\xa0", " ").strip("\ufeff\x1a\n") for line in file]
    lines = [
        re.sub(rf"^([^#=]+=\s*)({DECIMAL_COMMA})(?=\s*(#|$))", lambda m: m[1] + m[2].replace(",", "."), line)
        for line in lines
    ]
    try:
        table = tomllib.loads("\n".join(lines) + "\n")
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write key = value, with text in plain double quotes, "
            "a dot for decimals and # before a comment"
        ) from None
    return plain_keys(table, str(path))


def plain_keys(table: dict[str, Any], where: str) -> dict[str, Any]:
    """A table with its keys in lower case, and underscores for hyphens."""
    values = {key.strip().lower().replace("-", "_"): value for key, value in table.items()}
    if len(values) < len(table):
        raise InputError(f"{where} gives a key twice, in different spellings: keep one")
    return values


def read_config(*names: PathLike, **overrides: Any) -> Settings:
    """The settings in TOML files. A later file's key overrides an earlier one's, and a keyword overrides them all.

    The result's ``model_fields_set`` names the keys that were given, even those whose value is the default.
    """
    # A config may hold a whole table of spatial weights.
    tables = [(path, read_toml(path, MAX_TABLE_BYTES, "a config")) for path in map(shipped, names)]
    try:
        return _merged([*(table for _, table in tables), overrides])
    except InputError as error:
        for path, table in reversed(tables):
            if _fault_of(table) == str(error):
                raise InputError(f"{path}: {error}") from None
        raise


def _merged(tables: list[dict[str, Any]]) -> Settings:
    values: dict[str, Any] = {}
    for table in tables:
        if "bands" in table and "band_windows" in values:  # Earlier windows lapse with the bands that they are for.
            bands = Settings(bands=table["bands"]).bands
            windows = as_entries(values["band_windows"])
            values["band_windows"] = [entry for entry in windows if band_name(entry[0]) in bands]
        values |= table
    return Settings(**values)


def _fault_of(table: dict[str, Any]) -> str:
    try:
        Settings(**table)
    except InputError as error:
        return str(error)
    return ""

"""The flags that commands share. Those for settings are made from the fields of ``Settings``."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import click

from rtsync.errors import InputError
from rtsync.settings import Settings

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]


class Positive(click.ParamType):
    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number: float = click.FLOAT.convert(value, param, ctx)
        if not 0 < number < math.inf:
            self.fail(f"give a number above 0, not {value}.", param, ctx)
        return number


def duration(text: str = "Stop after this many seconds.") -> Decorator:
    return click.option("--duration", type=Positive(), metavar="SECONDS", help=text)


def _prefix(_: click.Context, __: click.Parameter, value: str) -> str:
    if not value.strip():
        raise click.BadParameter("give a name that is not blank.")
    return value.strip()


def _new_recording(_: click.Context, __: click.Parameter, value: str | None) -> Path | None:
    if value is None:
        return None
    from rtsync.files.xdf.writer import check_new

    return check_new(value)


record = click.option(
    "--record", metavar="FILE.xdf", callback=_new_recording, help="Record the EEG, the markers and the results."
)
local = click.option(
    "--local", is_flag=True,
    help="Look for streams on this machine only. Outlets still listen on the network, so use a firewall.",
)  # fmt: skip
always_local = click.option("--local", is_flag=True, hidden=True, expose_value=False)
"""For commands that use no network, so that scripts can give every command the same flags."""
prefix = click.option(
    "--name", "prefix", default="rtsync", metavar="PREFIX", callback=_prefix,
    help="The outlets are named PREFIX-MEASURE.  [default: rtsync]",
)  # fmt: skip
_config = click.option(
    "--config", metavar="FILE.toml", multiple=True,
    help="Settings from a file, or the name of one that comes with rtsync. Repeatable: a later file overrides an "
    "earlier one, and flags override all.",
)  # fmt: skip


def given_settings() -> dict[str, Any]:
    """The settings that the running command was given as flags."""
    values = click.get_current_context().params
    given = {name: values[name] for name in Settings.model_fields if values.get(name) not in (None, ())}
    for name in given.keys() & {"bands", "measures"}:
        given[name] = ",".join(given[name])
    if "stream" in given:
        given["stream"], *others = dict.fromkeys(given["stream"])
        if others:
            raise InputError("--stream takes one stream: for several people, give each as --person NAME=STREAM")
    return given


def with_settings(*only: str) -> Decorator:
    """Add ``--config`` and a flag for each field, or ``only`` those, and pass the command ``settings``."""
    fields = {name: field for name, field in Settings.model_fields.items() if not only or name in only}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(config: tuple[str, ...], **values: Any) -> Any:
            given = given_settings()
            values = {name: value for name, value in values.items() if name not in fields}
            if not config:
                return command(settings=Settings(**given), **values)
            from rtsync.settings.config import read_config

            return command(settings=read_config(*config, **given), **values)

        result: Command = wrapper
        for name, field in reversed(fields.items()):
            extra = cast(dict[str, str], field.json_schema_extra)
            repeatable = extra["metavar"].endswith("...")
            default = ", ".join(field.default) if isinstance(field.default, tuple) else field.default
            text = f"{field.description}{' Repeatable.' * repeatable}" + (f"  [default: {default}]" if default else "")
            metavar = extra["metavar"].rstrip(".")
            multiple = repeatable or name == "stream"  # So that a second stream is not taken in silence.
            result = click.option(extra["flag"], name, metavar=metavar, multiple=multiple, help=text)(result)
        return _config(result)

    return decorate

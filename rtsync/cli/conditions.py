"""The flags that say which markers start trials."""

import functools
from typing import Any

import click

from rtsync.cli.options import Command, Decorator
from rtsync.errors import InputError

_EVENTS = click.option(
    "--events", multiple=True, metavar="A,B",
    help="The markers that start trials, such as T1,T2. rtsync info lists a file's markers.",
)  # fmt: skip
_CONDITION = click.option(
    "--condition", multiple=True, metavar="NAME=PATTERN",
    help="In place of --events: a name for the markers that fit, such as 'left=left_*'. * stands for any text, "
    "and the patterns of one name are pooled. Repeatable.",
)  # fmt: skip
_SPAN = click.option(
    "--span", metavar="START,END",
    help="A trial's start and end, in seconds after its marker, such as 0.8,3.8. Without it, markers that have "
    "a duration are blocks, which are cut into trials of one window each.",
)  # fmt: skip


def with_conditions(required: bool) -> Decorator:
    """Add ``--events``, ``--condition`` and ``--span``, and pass ``events`` and ``span`` as ``trials`` takes them."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(events: tuple[str, ...], condition: tuple[str, ...], span: str | None, **values: Any) -> Any:
            if events and condition:
                raise InputError("--condition stands in place of --events: give one or the other")
            if not (events or condition) and (required or span is not None):
                raise InputError("name the markers that start trials: give --events A,B, or --condition NAME=PATTERN")
            return command(events=",".join(events) or patterns_by_name(condition) or None, span=span, **values)

        return _EVENTS(_CONDITION(_SPAN(wrapper)))

    return decorate


def patterns_by_name(conditions: tuple[str, ...]) -> dict[str, list[str]]:
    patterns: dict[str, list[str]] = {}
    for condition in conditions:
        name, _, pattern = condition.partition("=")
        if not (name.strip() and pattern.strip()):
            raise InputError(f"give --condition NAME=PATTERN, such as 'left=left_*', not {condition!r}")
        patterns.setdefault(name.strip(), []).append(pattern)
    return patterns

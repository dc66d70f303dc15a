"""The flags of ``rtsync run`` that say what is published beside the measures, and what they build."""

import functools
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from rtsync.cli.options import Command
from rtsync.settings import Settings

if TYPE_CHECKING:
    from rtsync.live.publisher import Publisher, Sink


@dataclass(frozen=True)
class Publishing:
    """What the flags ask for. Making it has checked them, and has not touched the network."""

    settings: Settings
    osc: tuple[Any, Any] | None = None

    @contextmanager
    def open(self, prefix: str, sinks: Sequence["Sink"] = ()) -> Iterator["Publisher"]:
        from rtsync.live.osc import OscSender
        from rtsync.live.publisher import Publisher

        with ExitStack() as stack:
            if self.osc:
                sinks = [*sinks, stack.enter_context(closing(OscSender(self.osc, prefix)))]
            yield stack.enter_context(closing(Publisher(self.settings, prefix, sinks)))


def with_publishing(command: Command) -> Command:
    """Add the flags, and pass the command ``publishing`` in place of ``settings``. It goes below ``with_settings``."""

    @click.option("--osc", metavar="HOST:PORT", help="Send the results as OSC too.")
    @functools.wraps(command)
    def wrapper(settings: Settings, osc: str | None, **values: Any) -> Any:
        from rtsync.live.osc import parse_target

        return command(publishing=Publishing(settings, None if osc is None else parse_target(osc)), **values)

    return wrapper

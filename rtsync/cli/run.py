from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

import click

from rtsync.cli import console, options, signals
from rtsync.settings import Settings

if TYPE_CHECKING:
    from rtsync.live.runner import Sink
    from rtsync.live.status import Status
    from rtsync.lsl.discovery import Directory


@click.command("run")
@options.prefix
@click.option("--monitor", is_flag=True, help="Open the monitor too.")
@click.option("--record", metavar="FILE.xdf", help="Record the EEG, the markers and the results.")
@click.option("--osc", metavar="HOST:PORT", help="Send the results as OSC too.")
@options.duration()
@options.local
@options.with_settings()
def command(
    settings: Settings,
    prefix: str,
    monitor: bool,
    record: str | None,
    osc: str | None,
    duration: float | None,
    local: bool,
) -> None:
    """Process a live EEG stream, and publish the results."""
    from rtsync.files.xdf_writer import XdfWriter, check_new
    from rtsync.live.osc import OscSender, parse_target
    from rtsync.monitor import launch

    target = parse_target(osc) if osc is not None else None
    path = check_new(record) if record is not None else None
    directory = prepare(settings, local)

    from rtsync.live.recorder import Recorder

    with signals.stoppable(duration) as stopped, console.detached(), ExitStack() as stack:
        sinks: list[Sink] = []
        if path:
            sinks.append(stack.enter_context(closing(Recorder(XdfWriter.create(path), directory))))
        if target:
            sinks.append(stack.enter_context(closing(OscSender(target, prefix))))
        if monitor:
            stack.enter_context(launch.beside(prefix, local))
        serve(settings, prefix, directory, stopped, show_status, sinks)


def prepare(settings: Settings, local: bool) -> "Directory":
    """Start looking for streams, and meanwhile get the kernels ready."""
    from rtsync.lsl.discovery import Directory
    from rtsync.lsl.library import configure

    configure(local)
    directory = Directory()
    console.announce_compiling()
    from rtsync.processor import load_families

    load_families(settings)
    return directory


def serve(
    settings: Settings,
    prefix: str,
    directory: "Directory",
    stopped: Callable[[], bool],
    show: Callable[["Status"], None],
    sinks: "list[Sink]",
) -> None:
    from rtsync.live.runner import Runner

    with closing(Runner(settings, prefix, directory, stopped, show, sinks)) as runner:
        runner.run()
    status = runner.status
    console.message(
        "; ".join([f"stopped after {status.samples} samples and {status.frames} frames", *status.troubles()])
    )


def show_status(status: "Status") -> None:
    console.status(str(status), f"{status.state} {status.detail} {status.bad_channels}")

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from rtsync.cli import console, options, signals
from rtsync.cli.publishing import Publishing, with_publishing
from rtsync.settings import Settings

if TYPE_CHECKING:
    from rtsync.live.publisher import Sink
    from rtsync.live.runner import Runner
    from rtsync.live.status import Status
    from rtsync.lsl.discovery import Directory
    from rtsync.streams import StreamDescription


@click.command("run")
@options.prefix
@click.option("--monitor", is_flag=True, help="Open the monitor too.")
@options.record
@options.duration()
@options.local
@options.with_settings()
@with_publishing
def command(
    publishing: Publishing, prefix: str, monitor: bool, record: Path | None, duration: float | None, local: bool
) -> None:
    """Process live EEG, and publish the results."""
    from rtsync.monitor import launch

    directory = prepare(publishing.settings, local)
    with signals.stoppable(duration) as stopped, console.detached(), ExitStack() as stack:
        runner = stack.enter_context(open_run(publishing, prefix, directory, record))
        if monitor:
            stack.enter_context(launch.beside(prefix, local, runner.publisher.listen()))
        runner.run(stopped, show_status)


def prepare(settings: Settings, local: bool) -> "Directory":
    """Start looking for streams, and meanwhile get the kernels ready."""
    from rtsync.lsl.discovery import Directory
    from rtsync.lsl.library import configure

    configure(local)
    directory = Directory()
    console.announce_compiling()
    from rtsync.core.processor import load_families

    load_families(settings)
    return directory


@contextmanager
def open_run(
    publishing: Publishing,
    prefix: str,
    directory: "Directory",
    record: Path | None,
    sinks: Sequence["Sink"] = (),
    markers: Callable[["StreamDescription"], bool] | None = None,
) -> Iterator["Runner"]:
    """A runner with its recorder and its publisher. All are closed afterwards, and one line sums up."""
    from rtsync.files.xdf.writer import XdfWriter
    from rtsync.live.runner import Runner
    from rtsync.live.sinks.recorder import Recorder
    from rtsync.lsl.clock import Clocks

    clocks = Clocks()
    with ExitStack() as stack:
        recorder = None
        if record:
            recorder = stack.enter_context(
                closing(Recorder(XdfWriter.create(record), directory, prefix, clocks, markers))
            )
            sinks = [recorder, *sinks]
        publisher = stack.enter_context(publishing.open(prefix, sinks))
        runner = stack.enter_context(closing(Runner(publisher, directory, recorder, clocks)))
        yield runner
    status = runner.status
    summary = [f"stopped after {status.samples} samples and {status.frames} frames", *status.troubles()]
    console.message("; ".join([*summary, status.detail] if status.detail and not status.samples else summary))


def show_status(status: "Status") -> None:
    states = [f"{source.state} {source.detail}" for source in status.sources]
    console.status(str(status), f"{states} {status.detail} {status.bad_channels}")

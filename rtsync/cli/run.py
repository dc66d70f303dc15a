from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import click

from rtsync.cli import console, options, signals
from rtsync.cli.publishing import Publishing, with_publishing
from rtsync.errors import InputError
from rtsync.settings import Settings

if TYPE_CHECKING:
    from rtsync.live.publisher import Sink
    from rtsync.live.runner import Runner
    from rtsync.live.sinks.recorder import Recorder
    from rtsync.live.status import Status
    from rtsync.lsl.discovery import Directory
    from rtsync.streams import StreamDescription


@click.command("run", context_settings={"allow_extra_args": True})
@options.prefix
@click.option("--monitor", is_flag=True, help="Open the monitor too, to pick a stream, record and start a protocol.")
@options.record
@options.duration()
@options.local
@options.with_settings()
@with_publishing
def command(
    publishing: Publishing, prefix: str, monitor: bool, record: Path | None, duration: float | None, local: bool
) -> None:
    """Process live EEG, and publish the results."""
    from rtsync.lsl.library import now

    for word in click.get_current_context().args:
        if Path(word).suffix or Path(word).exists():
            raise InputError(
                f"run takes live streams and no file: play it with rtsync replay {word} in another terminal, or use "
                f"rtsync analyze {word}. A .toml file follows --config or --protocol"
            )
        raise InputError(f"run takes only flags: for the stream of that name, give --stream {word}")
    directory, began = prepare(publishing.settings, local), now()
    with (
        signals.stoppable(duration) as stopped,
        console.detached(),
        open_run(publishing, prefix, directory, record, monitor=monitor) as runner,
        attended(runner, prefix, local) if monitor else nullcontext(),
    ):
        runner.run(stopped, show_status)
        timed_out = duration is not None and now() - began >= duration
    if timed_out and runner.publisher.pipeline is None:
        raise InputError(f"no stream was found in {duration:g} s: {runner.status.detail}")


def prepare(settings: Settings, local: bool) -> "Directory":
    """Start looking for streams, and meanwhile get the kernels ready."""
    from rtsync.lsl.discovery import Directory
    from rtsync.lsl.library import configure

    configure(local)
    directory = Directory()
    console.prepare_kernels()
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
    monitor: bool = False,
) -> Iterator["Runner"]:
    """A runner with its recorder, its publisher and its protocol. All are closed afterwards, and summed up."""
    from rtsync.live.conductor import Conductor
    from rtsync.live.controls import Controls
    from rtsync.live.runner import Runner
    from rtsync.live.sinks.recorder import Recorder
    from rtsync.lsl.clock import Clocks

    clocks, recorder, conductor = Clocks(), None, None
    with ExitStack() as stack:
        if record or monitor:
            recorder = Recorder(record, directory, prefix, clocks, markers)
            stack.callback(_finish_recordings, recorder)
            sinks = [recorder, *sinks]
        publisher = stack.enter_context(publishing.open(prefix, sinks))
        if publishing.protocol:
            conductor = Conductor(publishing.protocol, publisher, recorder.direct if recorder else None)
        with closing(Runner(publisher, directory, recorder, clocks, Controls(recorder, conductor))) as runner:
            yield runner
        status = runner.status
        counts = [f"stopped after {status.samples} samples and {status.frames} frames", *status.troubles()]
        console.message("; ".join([*counts, status.detail] if status.detail and not status.samples else counts))
        for summary in publisher.summaries:
            console.message(summary)


def _finish_recordings(recorder: "Recorder") -> None:
    """Close them and say where they are, also after an error."""
    recorder.close()
    for path, seconds in recorder.files:
        minutes, rest = divmod(round(seconds), 60)
        console.message(f"recorded {minutes} min {rest} s of EEG in {path}; rtsync report makes a page of it")


@contextmanager
def attended(runner: "Runner", prefix: str, local: bool) -> Iterator[None]:
    """Open the monitor, if a window can open, and let it steer the run."""
    from rtsync.monitor import launch

    with launch.beside(prefix, local, runner.listen()) as window:
        if window:
            runner.controls.window_is_open = lambda: window.poll() is None
        yield


def show_status(status: "Status") -> None:
    states = [f"{source.state} {source.detail}" for source in status.sources]
    console.status(str(status), f"{states} {status.detail} {status.bad_channels}")

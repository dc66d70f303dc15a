import math

import click

from rtsync.cli import console, options, signals
from rtsync.settings import Settings


@click.command("replay")
@click.argument("file")
@click.option("--name", metavar="NAME", help="The stream's name. By default the recording's.")
@click.option("--speed", type=options.Positive(), default=1.0, metavar="X", help="Times real time.")
@click.option("--loop", is_flag=True, help="Start again at the end.")
@click.option("--wait", is_flag=True, help="Hold until someone listens.")
@options.duration("Play only this many seconds of signal.")
@options.local
@options.with_settings("channels", "labels", "sfreq", "stream")
def command(
    file: str,
    settings: Settings,
    name: str | None,
    speed: float,
    loop: bool,
    wait: bool,
    duration: float | None,
    local: bool,
) -> None:
    """Play a recording as an LSL stream, with its markers."""
    from rtsync.files.recordings import open_recording
    from rtsync.live.replay import Player
    from rtsync.lsl.library import configure
    from rtsync.montage.channels import select_channels

    configure(local)
    recording = open_recording(file, settings)
    if settings.channels or settings.labels:
        selection = select_channels(recording.channels, settings)
        recording = recording.pick(selection.indices, selection.names)
    name = recording.name if name is None else name
    with signals.stoppable() as stopped, console.detached():
        player = Player(recording, name)
        length = recording.most_samples / recording.sfreq
        console.message(
            f"playing {name!r}: {len(recording.channels)} channels at {recording.sfreq:g} Hz, {length:.0f} s"
        )
        if wait:
            console.message("waiting for a listener")
            player.wait_for_listener(stopped)
        player.play(stopped, lambda at: console.status(f"{name}: {at:.1f} s"), speed, loop, duration or math.inf)

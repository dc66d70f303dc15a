import math
from typing import TYPE_CHECKING

import click

from rtsync.cli import console, options, signals
from rtsync.errors import InputError
from rtsync.settings import Settings

if TYPE_CHECKING:
    from rtsync.files.recording import Recording


@click.command("replay")
@click.argument("file")
@click.option("--name", metavar="NAME", help="The stream's name. By default the recording's.")
@click.option("--speed", type=options.Positive(), default=1.0, metavar="X", help="Times real time.")
@click.option("--loop", is_flag=True, help="Start again at the end.")
@click.option("--wait", is_flag=True, help="Hold until someone listens.")
@options.duration("Play only this many seconds of signal.")
@options.local
@click.option("--stream", "streams", metavar="NAME", multiple=True, help="A stream of an XDF file. Repeatable.")
@options.with_settings("channels", "labels", "sfreq", "people", "header_line", "time_column", "markers", "trigger_mask")
def command(
    file: str,
    settings: Settings,
    streams: tuple[str, ...],
    name: str | None,
    speed: float,
    loop: bool,
    wait: bool,
    duration: float | None,
    local: bool,
) -> None:
    """Play a recording as LSL streams, with its markers. Of an XDF file, all EEG streams play unless you choose."""
    from rtsync.lsl.library import configure
    from rtsync.senders.replay import Player, replay_id

    configure(local)
    chosen = _chosen(file, settings, streams)
    recordings = [_opened(file, settings, stream) for stream in chosen.values()]
    if name is None:
        names = [recording.name for recording in recordings]
    else:
        names = [name] if len(chosen) == 1 else [f"{name}-{key}" for key in chosen]
    # What tells several streams apart in the file does so on the network too.
    ids = [
        stream if len(chosen) > 1 and name is None and stream and stream != own else replay_id(own)
        for stream, own in zip(chosen.values(), names, strict=True)
    ]
    with signals.stoppable() as stopped, console.detached():
        player = Player(recordings, names, ids)
        for recording, own, source_id in zip(recordings, names, ids, strict=True):
            label = repr(own) if names.count(own) == 1 else f"{own!r} with the source id {source_id!r}"
            length = recording.most_samples / recording.sfreq
            console.message(
                f"playing {label}: {len(recording.channels)} channels at {recording.sfreq:g} Hz, {length:.0f} s"
            )
        if wait:
            console.message("waiting for a listener")
            player.wait_for_listener(stopped)
        title = names[0] if len(names) == 1 else f"{len(names)} streams"
        player.play(stopped, lambda at: console.status(f"{title}: {at:.1f} s"), speed, loop, duration or math.inf)


def _chosen(file: str, settings: Settings, streams: tuple[str, ...]) -> dict[str, str | None]:
    """The streams to play, each under a person's name or a number."""
    from rtsync.files.formats import eeg_streams

    if settings.people and streams:
        raise InputError("--person names each stream already: drop --stream")
    if settings.people:
        return dict(settings.people)
    wanted = [*dict.fromkeys(streams)] or ([settings.stream] if settings.stream else eeg_streams(file))
    return {str(number): stream for number, stream in enumerate(wanted, 1)} or {"": None}


def _opened(file: str, settings: Settings, stream: str | None) -> "Recording":
    from rtsync.files.formats import open_recording
    from rtsync.montage.channels import select_channels

    settings = settings.unwired().replace(stream=stream)
    recording = open_recording(file, settings)
    if not (settings.channels or settings.labels):
        return recording
    selection = select_channels(recording.channels, settings)
    return recording.pick(selection.indices, selection.names)

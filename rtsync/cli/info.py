import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from rtsync.cli import console, options
from rtsync.errors import InputError, listing
from rtsync.settings import Settings

if TYPE_CHECKING:
    from rtsync.montage.electrodes import Channel

_LOOK_FOR = 4.0  # Seconds in which a stream must answer.
_MOST_GAPS = 10
_MOST_MARKERS = 100


@click.command("info")
@click.argument("source", metavar="FILE|STREAM")
@options.local
@options.with_settings(
    "channels", "labels", "sfreq", "stream", "header_line", "time_column",
    "reference", "recorded_reference", "montage", "spatial",
)  # fmt: skip
def command(source: str, settings: Settings, local: bool) -> None:
    """Show what would be used of a recording or a stream, and why."""
    if Path(source).expanduser().exists():
        _show_file(source, settings)
    else:
        _show_stream(source, settings, local)


def _show_file(file: str, settings: Settings) -> None:
    from rtsync.files.formats import eeg_streams

    streams = eeg_streams(file) if settings.stream is None else []
    if len(streams) < 2:
        _show_recording(file, settings)
        return
    _say(f"{file} has {len(streams)} EEG streams: choose one with --stream, or several with --person")
    for stream in streams:
        _say("")
        _show_recording(file, settings.replace(stream=stream))


def _show_recording(file: str, settings: Settings) -> None:
    from rtsync.files.formats import open_recording
    from rtsync.files.summary import summarise

    recording = open_recording(file, settings)
    summary = summarise(recording)
    gaps = [
        f"at {gap.at:.2f} s" if gap.seconds is None else f"{gap.seconds:.3g} s at {gap.at:.2f} s"
        for gap in summary.gaps
    ]
    _say(recording.name if settings.stream is None else f"--stream {settings.stream}")
    _say(f"rate: {recording.sfreq:g} Hz, from {'--sfreq' if settings.sfreq else recording.rate_origin}")
    _say(f"length: {summary.seconds:.1f} s, {summary.n_samples} samples")
    _say(f"gaps: {len(gaps)} ({listing(gaps, _MOST_GAPS)})" if gaps else "gaps: none")
    _show_channels(recording.channels, settings)
    _say(f"markers: {summary.markers.total() or 'none'}")
    if summary.markers:
        commonest = sorted(summary.markers.most_common(_MOST_MARKERS))
        console.table([("", "MARKER", "COUNT"), *(("", text, str(count)) for text, count in commonest)])
    if len(summary.markers) > _MOST_MARKERS:
        _say(f"  and {len(summary.markers) - _MOST_MARKERS} rarer ones")


def _show_stream(name: str, settings: Settings, local: bool) -> None:
    from rtsync.lsl.discovery import Directory
    from rtsync.lsl.inlet import Inlet, LostError
    from rtsync.lsl.library import configure
    from rtsync.paths import existing
    from rtsync.streams import choose_stream

    configure(local)
    directory, deadline, chosen = Directory(), time.monotonic() + _LOOK_FOR, None
    while chosen is None and time.monotonic() < deadline:
        time.sleep(0.1)
        found = {stream.description.uid: stream for stream in directory.streams()}
        headers = [stream.description for stream in found.values()]
        chosen = choose_stream(headers, name) if directory.settled else None
    if chosen is None:
        try:
            existing(name)
        except InputError as error:
            raise InputError(f"{error}. No stream has that name either: rtsync streams lists them") from None
        return
    try:
        description = Inlet(found[chosen.uid]).description
    except LostError:
        raise InputError(f"{chosen.name!r} does not answer: check the firewall, and try again") from None
    sfreq = description.true_sfreq(settings.sfreq)
    _say(f"{description.name}, a live stream of the type {description.type} from {description.hostname}")
    _say(f"rate: {sfreq:g} Hz, from {'--sfreq' if settings.sfreq else 'what the stream declares'}")
    _show_channels(description.channels(), settings)
    _say(f"marker streams: {listing(header.name for header in headers if header.is_markers) or 'none'}")


def _show_channels(channels: Sequence["Channel"], settings: Settings) -> None:
    from rtsync.montage.channels import choose_channels

    choice = choose_channels(channels, settings)
    _say(f"channels: {len(choice.selection.indices)} of {len(channels)} are used (--channels overrules this)")
    rows = [("", "INDEX", "LABEL", "NAME", "UNIT", "USE", "REASON")]
    for index, (channel, name, verdict) in enumerate(zip(channels, choice.names, choice.verdicts, strict=True)):
        reason = verdict.reason + (", but in doubt" if verdict.doubtful else "")
        rows.append(("", str(index), channel.label, name, channel.unit, "in" if verdict.used else "out", reason))
    console.table(rows)


def _say(line: str) -> None:
    click.echo(console.printable(line))

import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from rtsync.cli import console, options
from rtsync.errors import InputError, listing, unheard
from rtsync.settings import Settings

if TYPE_CHECKING:
    from rtsync.files.markers.model import Marker
    from rtsync.files.recording import Recording
    from rtsync.montage.electrodes import Channel

_LOOK_SECONDS = 4.0  # Even over Wi-Fi, a stream answers within this time.
_JUDGED_SECONDS = 600.0  # Enough to judge the electrodes by, and quick for a whole night too.
_MOST_GAPS = 10
_MOST_MARKERS = 100


@click.command("info")
@click.argument("source", metavar="FILE|STREAM")
@options.local
@options.with_settings(
    "channels", "labels", "sfreq", "stream", "header_line", "time_column",
    "reference", "recorded_reference", "montage", "spatial", "markers", "trigger_mask",
)  # fmt: skip
def command(source: str, settings: Settings, local: bool) -> None:
    """Show what would be used of a recording or a stream, and why.

    For a recording it also lists the gaps, the files beside it, the faults of the electrodes, and the markers by
    their source. Markers that differ only in a number are summed up as a pattern that --condition takes.
    """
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
    if recording.epoch_seconds is None:
        _say(f"gaps: {len(gaps)} ({listing(gaps, _MOST_GAPS)})" if gaps else "gaps: none")
    else:
        _say(f"epochs: {len(gaps) + 1} of {recording.epoch_seconds:.3g} s, with a gap between each and the next")
    for sidecar in recording.sidecars:
        _say(f"beside it: {sidecar}")
    _show_channels(recording.channels, settings)
    _show_electrodes(recording, settings)
    _show_markers(summary.markers)


def _show_electrodes(recording: "Recording", settings: Settings) -> None:
    """The faults that leave values valid, which the processor finds whatever it computes."""
    from rtsync.montage.channels import select_channels
    from rtsync.offline.analysis import Analysis

    plain = Settings(measures="power", **settings.model_dump(include={"channels", "labels", "montage", "mains"}))
    console.prepare_kernels()
    try:
        with unheard():
            pair = tuple(select_channels(recording.channels, plain).names[:2])
            analysis = Analysis([recording], plain.replace(pairs=[pair] if len(pair) > 1 else None), _JUDGED_SECONDS)
            analysis.run()
    except InputError as error:
        _say(f"electrodes: not judged, as {str(error).partition(': ')[0]}")
        return
    faults, is_part = analysis.health.warnings(), recording.most_samples > _JUDGED_SECONDS * recording.sfreq
    heading = "electrodes" + f", in the first {_JUDGED_SECONDS:g} s" * is_part
    _say(f"{heading}:" + " none is noisy or bridged, and none has strong mains" * (not faults))
    if unusable := analysis.dropouts.summary(analysis.health):
        faults.append(f"without values: {unusable}")
    for fault in faults:
        _say(f"  {fault}")


def _show_markers(markers: Sequence["Marker"]) -> None:
    from rtsync.files.markers.model import families

    _say(f"markers: {len(markers) or 'none'}")
    sources = dict.fromkeys(marker.source for marker in markers)
    for source in sources:
        own = [marker for marker in markers if marker.source == source]
        listed, kinds = families(Counter(marker.text for marker in own)), defaultdict(list)
        for marker in own:
            kinds[listed[marker.text]].append(marker)
        commonest = sorted(sorted(kinds, key=lambda text: -len(kinds[text]))[:_MOST_MARKERS])
        rows = [("", text, str(len(kinds[text])), _lasting(kinds[text])) for text in commonest]
        _say(f"from {source or 'the recording'}: {len(own)}")
        console.table([("", "MARKER", "COUNT", "DURATION" * any(row[3] for row in rows)), *rows])
        if len(kinds) > _MOST_MARKERS:
            _say(f"  and {len(kinds) - _MOST_MARKERS} rarer ones")
    if len(sources) > 1:
        _say("--markers chooses one of these sources")


def _lasting(markers: Sequence["Marker"]) -> str:
    ends = [f"{extreme(marker.duration for marker in markers):.4g}" for extreme in (min, max)]
    if ends[1] == "0":
        return ""
    return f"{' to '.join(dict.fromkeys(ends))} s" + ", gives no values" * any(marker.is_bad for marker in markers)


def _show_stream(name: str, settings: Settings, local: bool) -> None:
    from rtsync.files.markers.streams import has_markers
    from rtsync.lsl.discovery import Directory
    from rtsync.lsl.inlet import Inlet, LostError
    from rtsync.lsl.library import configure
    from rtsync.paths import existing
    from rtsync.streams import choose_stream

    configure(local)
    directory, deadline, chosen = Directory(), time.monotonic() + _LOOK_SECONDS, None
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
    _say(f"marker streams: {listing(header.name for header in headers if has_markers(header)) or 'none'}")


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

import time

import click

from rtsync.cli import console, options


@click.command("streams")
@options.duration("How long to look.  [default: 1.5]")
@options.local
def command(duration: float | None, local: bool) -> None:
    """List the LSL streams in reach."""
    from rtsync.lsl.discovery import Directory
    from rtsync.lsl.library import configure

    configure(local)
    directory = Directory()
    time.sleep(duration or 1.5)
    rows = [
        (
            s.name,
            s.type,
            str(s.n_channels),
            f"{s.sfreq:g}" if s.sfreq else "irregular",
            s.format,
            s.hostname,
            s.source_id,
        )
        for s, _ in directory.streams()
    ]
    if rows:
        console.table([("NAME", "TYPE", "CHANNELS", "RATE", "FORMAT", "HOST", "SOURCE ID"), *rows])
    else:
        console.message("no streams found: start the amplifier's LSL program or rtsync replay, and check the firewall")

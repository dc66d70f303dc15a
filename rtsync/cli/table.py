import click

from rtsync.cli import conditions, console, options, signals
from rtsync.settings import Settings

_SOME_FAILED = 1  # The exit status. It is 2 if nothing is written, as for any mistake.


@click.command("table")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@conditions.with_conditions(required=False)
@click.option("--out", required=True, metavar="STUDY.csv", help="Where to write the table.")
@click.option(
    "--jobs", type=click.IntRange(1), metavar="N", help="How many files are analysed at once. By default, one a core."
)
@options.duration("Take only the first seconds of each.")
@options.always_local
@options.with_settings()
def command(
    files: tuple[str, ...],
    settings: Settings,
    events: str | dict[str, list[str]] | None,
    span: str | None,
    out: str,
    jobs: int | None,
    duration: float | None,
) -> None:
    """Write the means of a study's recordings to one table.

    Give recordings or BIDS folders. There is a row for each file, condition, measure, band, and pair, channel or group.
    Without --events or --condition, each file is one condition. If a file fails, the others are written, and the exit
    status is 1.
    """
    console.prepare_kernels()
    from rtsync.errors import listing
    from rtsync.offline.study.table import table

    with signals.unwinding():
        done = table(files, settings, out=out, events=events, span=span, duration=duration, jobs=jobs, progress=True)
    click.echo(console.printable(f"wrote {out}: {len(done.files)} of {len(done.files) + len(done.failed)} files"))
    if done.failed:
        console.message(f"rtsync: error: the table lacks {listing(done.failed)}")
        click.get_current_context().exit(_SOME_FAILED)

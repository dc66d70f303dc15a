import click

from rtsync.cli import console, options, signals
from rtsync.errors import InputError
from rtsync.settings import Settings


def events_option(required: bool) -> options.Decorator:
    text = "The markers that start trials, such as T1,T2. rtsync info lists a file's markers."
    return click.option("--events", required=required, multiple=True, metavar="A,B", help=text)


def span_option(required: bool) -> options.Decorator:
    text = "A trial's start and end, in seconds after its marker, such as 0.8,3.8."
    return click.option("--span", required=required, metavar="START,END", help=text)


@click.command("compare")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@events_option(required=False)
@span_option(required=False)
@click.option("--out", required=True, metavar="REPORT.html", help="Where to write the page.")
@options.duration("Take only the first seconds of each.")
@options.always_local
@options.with_settings()
def command(
    files: tuple[str, ...],
    settings: Settings,
    events: tuple[str, ...],
    span: str | None,
    out: str,
    duration: float | None,
) -> None:
    """Compare two conditions on one web page.

    Give two recordings, rest and then task. Or give one or more, with --events and --span, to compare the trials of
    two events within them.
    """
    from rtsync import paths

    if bool(events) != (span is not None):
        raise InputError("trials need both their markers and their span: give --events A,B and --span START,END")
    if not events and len(files) != 2:
        raise InputError(f"give two recordings, rest and task, not {len(files)}; or give --events and --span")
    target = paths.writable(out, [".html", ".htm"], inputs=[paths.existing(file) for file in files])
    console.announce_compiling()
    from rtsync.offline.compare.comparison import compare, compare_events
    from rtsync.report.page import render

    if span is None:
        comparison = compare(files[0], files[1], settings, duration)
    else:
        comparison = compare_events(files, settings, ",".join(events), span, duration)
    page = render(comparison)
    with signals.unwinding(), paths.replacing(target) as file:
        file.write(page.encode())
    for section in comparison.sections:
        click.echo(console.printable(f"{section.measure} in {section.band}: {section.summary}"))
    click.echo(console.printable(f"wrote {target}"))

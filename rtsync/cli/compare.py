import click

from rtsync.cli import console, options, signals
from rtsync.settings import Settings


def events_option(required: bool) -> options.Decorator:
    text = "The markers that start trials, such as T1,T2. rtsync info lists a file's markers."
    return click.option("--events", required=required, multiple=True, metavar="A,B", help=text)


def span_option(required: bool) -> options.Decorator:
    text = "A trial's start and end, in seconds after its marker, such as 0.8,3.8."
    return click.option("--span", required=required, metavar="START,END", help=text)


def unless_default(settings: Settings) -> Settings | None:
    """None if no setting was given, so that saved results can bring their own."""
    return settings if settings.model_fields_set else None


@click.command("compare")
@click.argument("rest")
@click.argument("task")
@click.option("--out", required=True, metavar="REPORT.html", help="Where to write the page.")
@options.duration("Take only the first seconds of each.")
@options.always_local
@options.with_settings()
def command(rest: str, task: str, settings: Settings, out: str, duration: float | None) -> None:
    """Compare two recordings, rest and task, on one web page."""
    from rtsync import paths

    target = paths.writable(out, [".html", ".htm"], inputs=[paths.existing(rest), paths.existing(task)])
    console.announce_compiling()
    from rtsync.offline.comparison import compare
    from rtsync.report.page import render

    comparison = compare(rest, task, settings, duration)
    page = render(comparison)
    with signals.unwinding(), paths.replacing(target) as file:
        file.write(page.encode())
    for section in comparison.sections:
        click.echo(f"{section.measure} in {section.band}: {section.summary}")
    click.echo(f"wrote {target}")

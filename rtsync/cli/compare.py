import click

from rtsync.cli import console, options, signals
from rtsync.settings import Settings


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

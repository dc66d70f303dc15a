import click

from rtsync.cli import conditions, console, options, signals


@click.command("report")
@click.argument("files", nargs=-1, required=True, metavar="SESSION.xdf...")
@click.option("--out", metavar="REPORT.html", help="Where to write the page.  [default: beside a single recording]")
@click.option(
    "--condition", multiple=True, metavar="CLASS=PATTERN",
    help="The markers that cue a class of the model, if they are not its name. * stands for any text. Repeatable.",
)  # fmt: skip
@click.option("--markers", metavar="SOURCE", help="Take the cues only from this stream or channel.")
@options.always_local
def command(files: tuple[str, ...], out: str | None, condition: tuple[str, ...], markers: str | None) -> None:
    """Show how recorded sessions went, on one web page.

    It gives the quality of each electrode, the losses, the feedback in each block, and a model's decisions against
    the cues. With several sessions it also gives the progress.
    """
    from rtsync import paths
    from rtsync.errors import InputError, log

    inputs = [paths.existing(file) for file in files]
    if out is None and len(inputs) > 1:
        raise InputError("name the page for these sessions: add --out REPORT.html")
    target = paths.writable(inputs[0].with_suffix(".html") if out is None else out, [".html", ".htm"], inputs)
    console.prepare_kernels()
    from rtsync.offline.session import read_sessions
    from rtsync.report.session import headlines, render

    sessions = read_sessions(inputs, conditions.patterns_by_name(condition), markers)
    page = render(sessions)
    with signals.unwinding(), paths.replacing(target) as file:
        file.write(page.encode(errors="replace"))  # A file's name may be in no encoding.
    for session in sessions:
        for notice in session.notices:
            log.warning("%s: %s", session.path.name, notice)
        for line in headlines(session):
            click.echo(console.printable(f"{session.path.name}: {line}"))
    click.echo(console.printable(f"wrote {target}"))

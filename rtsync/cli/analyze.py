import click

from rtsync.cli import console, options, signals
from rtsync.measures import MEASURES
from rtsync.settings import Settings


@click.command("analyze")
@click.argument("file")
@click.option("--out", required=True, metavar="RESULT.npz|.csv", help="Where to write the result.")
@options.duration("Take only the first seconds.")
@options.always_local
@options.with_settings()
def command(file: str, settings: Settings, out: str, duration: float | None) -> None:
    """Compute the same numbers from a recording, at full speed."""
    from rtsync import paths
    from rtsync.files.results import storage

    target = paths.writable(out, storage.SUFFIXES, inputs=[paths.existing(file)])
    console.prepare_kernels()
    from rtsync.offline.analysis import analyze

    frames = analyze(file, settings, duration=duration, progress=True)
    with signals.unwinding():
        storage.save(frames, target)
    kinds = {MEASURES[measure].per for measure in frames.measures}
    counts = {"pair": len(frames.pairs), "channel": len(frames.channels)}
    columns = " and ".join(f"{count} {kind}s" for kind, count in counts.items() if kind in kinds)
    what = f"{len(frames)} frames of {', '.join(frames.measures)} in {', '.join(frames.bands)} for {columns}"
    click.echo(console.printable(f"{target}: {what}"))

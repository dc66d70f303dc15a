import click

from rtsync.cli import options, signals
from rtsync.errors import InputError


@click.command("monitor")
@options.prefix
@options.duration("Close after this many seconds.")
@options.local
@click.option("--opened-by", type=int, hidden=True)  # The process that reads this one's standard output.
def command(prefix: str, duration: float | None, local: bool, opened_by: int | None) -> None:
    """Watch a running processor, from this machine or another."""
    from rtsync.lsl.library import configure
    from rtsync.monitor import launch

    if obstacle := launch.obstacle():
        raise InputError(f"cannot open the monitor: {obstacle}")
    configure(local)
    from rtsync.monitor.app import watch

    with signals.stoppable(duration) as stopped:
        watch(prefix, stopped)

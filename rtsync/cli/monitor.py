import click

from rtsync.cli import console, options, signals
from rtsync.errors import InputError


@click.command("monitor")
@options.prefix
@click.option("--participant", is_flag=True, help="Show only the feedback, for the person who is given it.")
@options.duration("Close after this many seconds.")
@options.local
@click.option("--opened-by", type=int, hidden=True)  # The process that reads this one's standard output.
def command(prefix: str, participant: bool, duration: float | None, local: bool, opened_by: int | None) -> None:
    """Watch a running processor, from this machine or another."""
    from rtsync.lsl.library import configure
    from rtsync.monitor import launch
    from rtsync.monitor.launch import Remote

    remote = None if opened_by is None else Remote.on_standard_output(opened_by)
    if obstacle := launch.obstacle():
        raise InputError(f"cannot open the monitor: {obstacle}")
    configure(local)
    if remote is None:
        console.announce_compiling()
    from rtsync.monitor.app import watch

    with signals.stoppable(duration) as stopped:
        watch(prefix, stopped, remote, participant)

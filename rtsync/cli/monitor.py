import click

from rtsync.cli import options, signals
from rtsync.errors import InputError


@click.command("monitor")
@options.prefix
@click.option("--participant", is_flag=True, help="Show only the participant's view: cues, decisions and feedback.")
@click.option("--sound", is_flag=True, help="Sound the reward and the start of each block, in the participant's view.")
@options.duration("Close after this many seconds.")
@options.local
@click.option("--opened-by", type=int, hidden=True)  # The process that reads this one's standard output.
def command(
    prefix: str, participant: bool, sound: bool, duration: float | None, local: bool, opened_by: int | None
) -> None:
    """Watch a running processor, from this machine or another."""
    from rtsync.lsl.library import configure
    from rtsync.monitor import launch
    from rtsync.monitor.launch import Remote

    remote = None if opened_by is None else Remote.on_standard_output(opened_by)
    if obstacle := launch.obstacle():
        raise InputError(f"cannot open the monitor: {obstacle}")
    configure(local)
    from rtsync.monitor.app import watch

    with signals.stoppable(duration) as stopped:
        watch(prefix, stopped, remote, participant, sound)

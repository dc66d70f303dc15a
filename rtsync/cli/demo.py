import os
from contextlib import ExitStack

import click

from rtsync.cli import console, options, signals
from rtsync.cli.run import prepare, serve, show_status
from rtsync.settings import Settings


@click.command("demo")
@options.prefix
@click.option("--no-monitor", is_flag=True, help="Show the strongest pairs in the terminal.")
@options.duration()
@options.always_local
@options.with_settings(*(Settings.model_fields.keys() - {"stream", "labels", "people", "header_line", "time_column"}))
def command(settings: Settings, prefix: str, no_monitor: bool, duration: float | None) -> None:
    """Simulated EEG, over LSL on this machine, to the monitor."""
    from rtsync.monitor import launch

    if "measures" not in settings.model_fields_set:
        settings = settings.replace(measures=["plv", "plv_p", "plv_chance", "wpli", "phase"])
    settings = settings.replace(stream=f"{prefix}-demo-{os.getpid()}")
    directory = prepare(settings, local=True)

    from rtsync.live.demo import StrongestPairs, simulated_amplifier
    from rtsync.simulate import Simulator

    simulator = Simulator(settings.sfreq or 250.0)
    pairs = ", ".join("-".join(pair) for pair in simulator.coupled)
    console.message(f"simulated EEG: {pairs} are coupled every other {simulator.period:g} s. Ctrl-C ends the demo")
    with signals.stoppable(duration) as stopped, console.detached(), ExitStack() as stack:
        stack.enter_context(simulated_amplifier(simulator, str(settings.stream)))
        window = None if no_monitor else stack.enter_context(launch.beside(prefix, local=True))
        if window:
            serve(settings, prefix, directory, lambda: stopped() or window.poll() is not None, show_status, [])
        else:
            serve(settings, prefix, directory, stopped, lambda _: None, [StrongestPairs(click.echo)])

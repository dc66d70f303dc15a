import os
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import click

from rtsync.cli import console, options, signals
from rtsync.cli.publishing import Publishing, with_publishing
from rtsync.cli.run import open_run, prepare, show_status
from rtsync.limits import MAX_PEOPLE
from rtsync.settings import Settings

_CHOICES = {"measures": ["plv", "plv_p", "plv_chance", "ciplv", "ciplv_p", "wpli", "phase", "clean"], "window": 3.0}
_BLINKS, _MUSCLE = 3.0, 1.5  # Bursts a minute.


def _name_streams(context: click.Context, _: click.Parameter, count: int) -> None:
    """Name the simulated streams as if the user had, so that flags such as ``--pairs between`` find their people."""
    stream = f"rtsync-demo-{os.getpid()}"
    people = [f"{name}={stream}-{name}" for name in "abcdefgh"[:count]]
    context.default_map = {"people": people} if count > 1 else {"stream": [stream]}


@click.command("demo")
@options.prefix
@click.option("--no-monitor", is_flag=True, help="Show the strongest pairs in the terminal.")
@click.option(
    "--people", "n_people", type=click.IntRange(1, MAX_PEOPLE), default=1, metavar="N", is_eager=True,
    expose_value=False, callback=_name_streams, help="Simulate several people, named a, b and so on.",
)  # fmt: skip
@options.record
@options.duration()
@options.always_local
@options.with_settings(*(Settings.model_fields.keys() - {"labels", "header_line", "time_column"}))
@with_publishing
def command(publishing: Publishing, prefix: str, no_monitor: bool, record: Path | None, duration: float | None) -> None:
    """Simulated EEG, over LSL on this machine, to the monitor.

    Unless you give settings of your own, it uses a 3 s window and several measures.
    """
    from rtsync.monitor import launch

    publishing = replace(publishing, settings=_demo_settings(publishing))
    settings = publishing.settings
    directory = prepare(settings, local=True)

    from rtsync.senders.demo import LEGEND, StrongestPairs, simulated_amplifiers
    from rtsync.simulate import Simulator
    from rtsync.streams import StreamDescription

    streams = dict(settings.people) or {"": str(settings.stream)}
    people = [name for name in streams if name]
    simulator = Simulator(settings.sfreq or 250.0, conduction=not people, blinks=_BLINKS, muscle=_MUSCLE, people=people)
    pairs = ", ".join("-".join(pair) for pair in simulator.coupled)
    console.message(f"simulated EEG: {pairs} are coupled every other {simulator.period:g} s. Ctrl-C ends the demo")
    if not people:
        console.message("volume conduction makes most other pairs look coupled too, but only these have a lag")
    terminal = StrongestPairs(click.echo)

    def is_own(stream: StreamDescription) -> bool:
        """Another demo on this machine sends markers with the same texts."""
        return stream.name in {f"{name}-markers" for name in streams.values()}

    with signals.stoppable(duration) as stopped, console.detached(), ExitStack() as stack:
        stack.enter_context(simulated_amplifiers(simulator, list(streams.values())))
        runner = stack.enter_context(open_run(publishing, prefix, directory, record, [terminal], markers=is_own))
        window = None if no_monitor else stack.enter_context(launch.beside(prefix, True, runner.publisher.listen()))
        if window:
            runner.run(lambda: stopped() or window.poll() is not None, show_status)
        else:
            console.message(LEGEND)
            terminal.shown = True
            runner.run(stopped, lambda _: None)


for _parameter in command.params:
    if isinstance(_parameter, click.Option) and _parameter.name in ("stream", "people"):
        _parameter.hidden = True


def _demo_settings(publishing: Publishing) -> Settings:
    """The demo's own choices, where neither a flag, a config nor a model has made one."""
    if publishing.model or click.get_current_context().params["config"]:
        return publishing.settings
    given = options.given_settings()
    return publishing.settings.replace(**{key: value for key, value in _CHOICES.items() if key not in given})

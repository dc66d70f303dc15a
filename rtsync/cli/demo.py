import functools
import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from rtsync.cli import console, options, signals
from rtsync.cli.publishing import Publishing, with_publishing
from rtsync.cli.run import attended, open_run, prepare, show_status
from rtsync.limits import MAX_PEOPLE
from rtsync.settings import Settings

_CHOICES = {"measures": ["plv", "plv_p", "plv_chance", "ciplv", "ciplv_p", "wpli", "phase", "clean"], "window": 3.0}
_TRAINED_TOGETHER = {"measures": ["plv_z"], "groups": {"together": ["a.C3-b.C3", "a.Pz-b.Pz"]}}
_FOR_OTHER_SOURCES = {"labels", "header_line", "time_column", "markers", "trigger_mask"}
_BURSTS_A_MINUTE = {"blinks": 3.0, "muscle": 1.5}  # Enough to be seen, and few enough to leave most windows clean.


def _name_streams(context: click.Context, _: click.Parameter, count: int) -> None:
    """Name the simulated streams as if the user had, so that flags such as ``--pairs between`` find their people."""
    stream = f"rtsync-demo-{os.getpid()}"
    people = [f"{name}={stream}-{name}" for name in "abcdefgh"[:count]]
    context.default_map = {"people": people} if count > 1 else {"stream": [stream]}


def _with_own_choices(command: options.Command) -> options.Command:
    """Fill in the demo's own settings, where neither a flag, a config nor a model has made the choice."""

    @functools.wraps(command)
    def wrapper(settings: Settings, **values: Any) -> Any:
        from rtsync.settings.config import read_config

        if not (values["model"] or click.get_current_context().params["config"]):
            given, protocol = options.given_settings(), values["protocol"]
            if protocol and protocol.has_feedback and not (values["feedback"] or settings.groups):
                settings = read_config("neurofeedback", **(_TRAINED_TOGETHER if settings.people else {}) | given)
            else:
                settings = Settings(**_CHOICES | given)
        return command(settings=settings, **values)

    return wrapper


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
@options.with_settings(*(Settings.model_fields.keys() - _FOR_OTHER_SOURCES))
@_with_own_choices
@with_publishing
def command(publishing: Publishing, prefix: str, no_monitor: bool, record: Path | None, duration: float | None) -> None:
    """Simulated EEG, over LSL on this machine, to the monitor.

    Unless you give settings of your own, it uses a 3 s window and several measures. With a --protocol, the simulated
    person follows its cues.
    """
    settings, protocol = publishing.settings, publishing.protocol
    directory = prepare(settings, local=True)

    from rtsync.senders.demo import LEGEND, StrongestPairs, obeying, simulated_amplifiers
    from rtsync.simulate import CuedSimulator, Simulator
    from rtsync.streams import StreamDescription

    streams = dict(settings.people) or {"": str(settings.stream)}
    people = [name for name in streams if name]
    head: dict[str, Any] = {"conduction": not people, "people": people, **_BURSTS_A_MINUTE}
    simulator = (CuedSimulator if protocol else Simulator)(settings.sfreq or 250.0, **head)
    pairs = ", ".join("-".join(pair) for pair in simulator.coupled)
    when = "as the protocol asks" if protocol else f"every other {simulator.period:g} s"
    console.message(f"simulated EEG: {pairs} are coupled {when}. Ctrl-C ends the demo")
    if not people:
        console.message("volume conduction makes most other pairs look coupled too, but only these have a lag")
    terminal = StrongestPairs(click.echo)

    def is_own(stream: StreamDescription) -> bool:
        """Another demo on this machine sends markers with the same texts."""
        return stream.name in {f"{name}-markers" for name in streams.values()}

    with signals.stoppable(duration) as stopped, console.detached(), ExitStack() as stack:
        runner = stack.enter_context(
            open_run(publishing, prefix, directory, record, [terminal], is_own, not no_monitor)
        )
        controls = runner.controls
        if protocol and controls.conductor and isinstance(simulator, CuedSimulator):
            simulator.task = obeying(protocol, controls.conductor)
        stack.enter_context(simulated_amplifiers(simulator, list(streams.values())))
        if not no_monitor:
            stack.enter_context(attended(runner, prefix, local=True))
        if controls.window_is_open:
            runner.run(lambda: stopped() or not controls.attended, show_status)
        else:
            console.message(LEGEND)
            terminal.shown = True
            runner.run(stopped, lambda _: None)


for _parameter in command.params:
    if isinstance(_parameter, click.Option) and _parameter.name in ("stream", "people"):
        _parameter.hidden = True

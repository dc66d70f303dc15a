"""The flags of ``rtsync run`` that say what is published beside the measures, and what they build."""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from rtsync.cli import options
from rtsync.errors import InputError
from rtsync.paths import shipped
from rtsync.settings import Settings

if TYPE_CHECKING:
    from rtsync.live.feedback.readout import FeedbackPlan
    from rtsync.live.publisher import Publisher, Sink
    from rtsync.live.reconfigure import FileWatcher
    from rtsync.offline.classify.model import Model

_LONGEST_BASELINE = 3600.0  # Seconds. Its frames are kept, and so are those that a threshold follows.
_FLAGS = (
    click.option("--osc", metavar="HOST:PORT", help="Send the results as OSC too."),
    click.option("--osc-plain", is_flag=True, help="Put no doubles in OSC messages, as Pure Data needs."),
    click.option("--watch", is_flag=True, help="Follow edits of the --config file."),
    click.option("--model", metavar="MODEL.json", help="Take a classifier's settings, and publish PREFIX-classes."),
    click.option("--feedback", metavar="GROUP", help="Publish PREFIX-feedback for a --group, or [MEASURE:]BAND:GROUP."),
    click.option("--baseline", type=float, metavar="SECONDS", help="Length of the baseline.  [default: 120]"),
    click.option("--reward-share", type=float, metavar="SHARE", help="Share of the time to reward.  [default: 0.5]"),
    click.option(
        "--direction", type=click.Choice(["up", "down"], case_sensitive=False),
        help="Reward high values or low ones.  [default: up]",
    ),
    click.option("--follow", type=float, metavar="SECONDS", help="Let the threshold follow this much of the past."),
    click.option("--sham", metavar="FILE.xdf", help="Play an earlier recording's feedback in place of the true one."),
)  # fmt: skip
_FEEDBACK_FLAGS = ("baseline", "reward_share", "direction", "follow", "sham")


@dataclass(frozen=True)
class Publishing:
    """What the flags ask for. Making it has checked them, and has sent nothing."""

    settings: Settings
    model: "Model | None" = None
    feedback: "FeedbackPlan | None" = None
    osc: tuple[Any, Any] | None = None
    osc_plain: bool = False
    watch: "tuple[FileWatcher, Callable[[], Settings]] | None" = None
    """The config file's watcher, and what reads the settings again."""

    @contextmanager
    def open(self, prefix: str, sinks: Sequence["Sink"] = ()) -> Iterator["Publisher"]:
        from rtsync.live.publisher import Publisher
        from rtsync.live.setup import Readouts
        from rtsync.live.sinks.osc import OscSender

        with ExitStack() as stack:
            if self.osc:
                sinks = [*sinks, stack.enter_context(closing(OscSender(self.osc, prefix, self.osc_plain)))]
            publisher = Publisher(self.settings, prefix, sinks, Readouts(self.model, self.feedback))
            if self.watch:
                (watcher, reread), changes = self.watch, publisher.changes()
                stack.enter_context(closing(watcher)).start(lambda: changes.submit(lambda _: reread()))
            yield stack.enter_context(closing(publisher))


def with_publishing(command: options.Command) -> options.Command:
    """Add the flags, and pass the command ``publishing`` in place of ``settings``. It goes below ``with_settings``."""

    @functools.wraps(command)
    def wrapper(
        settings: Settings, osc: str | None, osc_plain: bool, watch: bool, model: str | None, **values: Any
    ) -> Any:
        from rtsync.live.sinks.osc import parse_target

        if osc_plain and osc is None:
            raise InputError("--osc-plain needs somewhere to send to: add --osc HOST:PORT")
        target = None if osc is None else parse_target(osc)
        classifier, flagged = _load_model(model), options.given_settings()
        settings = _over_model(settings, classifier, flagged)
        feedback = _feedback(settings, values.pop("feedback"), {name: values.pop(name) for name in _FEEDBACK_FLAGS})
        watching = _watch(classifier, flagged) if watch else None
        return command(publishing=Publishing(settings, classifier, feedback, target, osc_plain, watching), **values)

    result: options.Command = wrapper
    for flag in reversed(_FLAGS):
        result = flag(result)
    return result


def _load_model(path: str | None) -> "Model | None":
    if path is None:
        return None
    from rtsync.offline.classify.model import load_model

    return load_model(path)


def _over_model(settings: Settings, model: "Model | None", flagged: dict[str, Any]) -> Settings:
    """A model's settings, with those that the user gave laid over them. Bands and measures are added to its own."""
    if model is None:
        return settings
    own, defaults = model.settings_by_name, Settings()
    given = {key: value for key, value in settings if key in flagged or value != getattr(defaults, key)}
    for key in given.keys() & {"bands", "measures"}:
        given[key] = [*getattr(own, key), *given[key]]
    merged = own.replace(**given)
    model.check_settings(merged)
    return merged


def _feedback(settings: Settings, target: str | None, flags: dict[str, Any]) -> "FeedbackPlan | None":
    given = {name: value for name, value in flags.items() if value is not None}
    if target is None:
        for name in given:
            raise InputError(f"--{name.replace('_', '-')} belongs to feedback: add --feedback GROUP")
        return None
    from rtsync.live.feedback.readout import FeedbackPlan
    from rtsync.live.feedback.rule import Goal
    from rtsync.live.feedback.sham import read_sham

    for name in given.keys() & {"baseline", "follow"}:
        if not 0 < given[name] <= _LONGEST_BASELINE:
            raise InputError(f"--{name} takes up to {_LONGEST_BASELINE:g} seconds, such as 120, not {given[name]:g}")
    share, sham = given.pop("reward_share", Goal.share), given.pop("sham", None)
    if not 0 < share < 1:
        raise InputError(f"--reward-share lies between 0 and 1, such as 0.6 for 60%, not {share:g}")
    plan = FeedbackPlan(target.strip(), Goal(share=share, **given), None if sham is None else read_sham(sham))
    plan.resolve(settings)
    return plan


def _watch(model: "Model | None", flagged: dict[str, Any]) -> "tuple[FileWatcher, Callable[[], Settings]]":
    from rtsync.live.reconfigure import FileWatcher
    from rtsync.settings.config import read_config

    config = click.get_current_context().params["config"]
    if not config:
        raise InputError("--watch follows a file of settings: add --config FILE.toml")
    return FileWatcher(*map(shipped, config)), lambda: _over_model(read_config(*config, **flagged), model, flagged)

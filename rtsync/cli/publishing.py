"""The flags of ``rtsync run`` that say what is published beside the measures, and what they build."""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

import click

from rtsync.cli import console, options
from rtsync.errors import InputError, log
from rtsync.paths import shipped
from rtsync.settings import Settings

if TYPE_CHECKING:
    from rtsync.live.feedback.readout import FeedbackPlan
    from rtsync.live.protocol import SessionProtocol
    from rtsync.live.publisher import Publisher, Sink
    from rtsync.live.reconfigure import FileWatcher
    from rtsync.offline.classify.model import Model

_LONGEST_BASELINE_S = 3600.0  # Its frames are kept, and so are those that a threshold follows.
_MISTYPED = 0.85  # The likeness to a group's name from which a --feedback is taken as a slip, and not as pairs.
_FLAGS = (
    click.option(
        "--protocol", metavar="FILE.toml", callback=lambda _, __, name: _load_protocol(name),
        help="Give cues and feedback in blocks, and publish PREFIX-cues. rtsync has motor-imagery and feedback.",
    ),
    click.option("--osc", metavar="HOST:PORT", help="Send the results as OSC too."),
    click.option("--osc-plain", is_flag=True, help="Put no doubles in OSC messages, as Pure Data needs."),
    click.option("--watch", is_flag=True, help="Follow edits of the --config files."),
    click.option("--model", metavar="MODEL.json", help="Take a classifier's settings, and publish PREFIX-classes."),
    click.option(
        "--feedback", metavar="GROUP",
        help="Publish PREFIX-feedback for a --group, for pairs such as C3-C4, or for [MEASURE:]BAND:GROUP.",
    ),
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
    """The config files' watcher, and what reads the settings again."""
    protocol: "SessionProtocol | None" = None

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
        classifier, protocol, trained = _load_model(model), values.pop("protocol"), values.pop("feedback")

        def completed(stated: Settings) -> Settings:
            return _with_trained_pairs(_over_model(stated, classifier), trained)

        settings, flags = completed(settings), {name: values.pop(name) for name in _FEEDBACK_FLAGS}
        if protocol:
            feedback = _feedback(settings, *_for_protocol(protocol, settings, trained, flags))
        else:
            feedback = _feedback(settings, trained, flags)
        watching = _watch(completed) if watch else None
        publishing = Publishing(settings, classifier, feedback, target, osc_plain, watching, protocol)
        return command(publishing=publishing, **values)

    result: options.Command = wrapper
    for flag in reversed(_FLAGS):
        result = flag(result)
    return result


def _load_model(path: str | None) -> "Model | None":
    if path is None:
        return None
    from rtsync.offline.classify.model import load_model

    return load_model(path)


def _load_protocol(name: str | None) -> "SessionProtocol | None":
    if name is None:
        return None
    from rtsync.live.protocol import read_protocol

    return read_protocol(name)


def _over_model(settings: Settings, model: "Model | None") -> Settings:
    """A model's settings, with those that the user gave laid over them. Bands and measures are added to its own."""
    if model is None:
        return settings
    own, given = model.settings_by_name, {key: getattr(settings, key) for key in settings.model_fields_set}
    for key in given.keys() & {"bands", "measures"}:
        given[key] = [*getattr(own, key), *given[key]]
    merged = own.replace(**given)
    model.check_settings(merged)
    return merged


def _with_trained_pairs(settings: Settings, target: str | None) -> Settings:
    """Pairs that ``--feedback`` gives in place of a group become a group of that name."""
    groups, target = dict(settings.groups), (target or "").strip()
    pairs = target.split(":", 2)[-1].strip()
    if "-" not in pairs or target in groups or get_close_matches(pairs, groups, cutoff=_MISTYPED):
        return settings
    return settings.replace(groups={**groups, pairs: pairs})


def _for_protocol(
    protocol: "SessionProtocol", settings: Settings, target: str | None, flags: dict[str, Any]
) -> tuple[str | None, dict[str, Any]]:
    """The target and the flags of feedback. A protocol may take the only group, and sets the baseline's length."""
    if target is None and protocol.has_feedback:
        if len(settings.groups) != 1:
            raise InputError(
                f"{protocol.name} has blocks with feedback: say what to train with --feedback GROUP, "
                "or add --config neurofeedback"
            )
        target = settings.groups[0][0]
    if target is not None and not any(block.feedback == "on" for block in protocol.blocks):
        log.warning('no block of %s has feedback = "on", so there will be no rewards', protocol.name)
    shortest = max(map(settings.window_of, settings.bands))
    for index, seconds in protocol.baselines().items():
        if not shortest <= seconds <= _LONGEST_BASELINE_S:
            raise InputError(
                f"{protocol.name}: block {index + 1}: a baseline takes from one window of {shortest:g} s to "
                f"{_LONGEST_BASELINE_S:g} seconds, not {seconds:g}"
            )
    if protocol.first_baseline is not None:
        if flags["baseline"] is not None:
            log.warning("--baseline is not used, since %s has a baseline of its own", protocol.name)
        flags = {**flags, "baseline": protocol.first_baseline}
    return target, flags


def _feedback(settings: Settings, target: str | None, flags: dict[str, Any]) -> "FeedbackPlan | None":
    given = {name: value for name, value in flags.items() if value is not None}
    if target is None:
        for name in given:
            raise InputError(f"--{name.replace('_', '-')} belongs to feedback: add --feedback GROUP")
        return None
    from rtsync.live.feedback.rule import Goal
    from rtsync.live.feedback.sham import read_sham

    for name in given.keys() & {"baseline", "follow"}:
        if not 0 < given[name] <= _LONGEST_BASELINE_S:
            raise InputError(f"--{name} takes up to {_LONGEST_BASELINE_S:g} seconds, such as 120, not {given[name]:g}")
    share, sham = given.pop("reward_share", Goal.share), given.pop("sham", None)
    if not 0 < share < 1:
        raise InputError(f"--reward-share lies between 0 and 1, such as 0.6 for 60%, not {share:g}")
    console.prepare_kernels()
    from rtsync.live.feedback.readout import FeedbackPlan

    plan = FeedbackPlan(target.strip(), Goal(share=share, **given), None if sham is None else read_sham(sham))
    plan.resolve(settings)
    return plan


def _watch(completed: Callable[[Settings], Settings]) -> "tuple[FileWatcher, Callable[[], Settings]]":
    from rtsync.live.reconfigure import FileWatcher
    from rtsync.settings.config import read_config

    config, flagged = click.get_current_context().params["config"], options.given_settings()
    if not config:
        raise InputError("--watch follows a file of settings: add --config FILE.toml")
    return FileWatcher(*map(shipped, config)), lambda: completed(read_config(*config, **flagged))

"""A protocol file: its blocks, checked, and the cues and pauses that they unfold into."""

import math
import random
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, NamedTuple, cast, get_args

from rtsync.errors import InputError, speaking_of, unknown
from rtsync.limits import MAX_PROTOCOL_BYTES
from rtsync.live.feedback.rule import Mode
from rtsync.paths import PathLike, shipped
from rtsync.settings.config import plain_keys, read_toml
from rtsync.settings.parsing import as_number

_MOST_CUES = 20_000  # One every 4 s for a day. All are drawn before the start.
_LONGEST_S = 86_400.0
_SHORTEST_CUE_S = 0.1  # A few pictures of a screen.
_LONGEST_TEXT = 1000  # Characters, about a screen of instructions.
_KEYS = ("block", "closing", "seed")
_BLOCK_KEYS = ("cue", "say", "seconds", "repeats", "pause", "feedback")


@dataclass(frozen=True)
class ProtocolBlock:
    cues: tuple[str, ...]
    says: tuple[str, ...]
    """What the participant sees for each cue."""
    seconds: float
    repeats: int = 1
    pause: tuple[float, float] = (0.0, 0.0)
    feedback: Mode = "off"

    @property
    def n_cues(self) -> int:
        return self.repeats * len(self.cues)

    @property
    def least_seconds(self) -> float:
        return self.n_cues * (self.seconds + self.pause[0])


class ProtocolStep(NamedTuple):
    """A cue, or the pause after one, whose texts are empty. ``block`` counts from 0."""

    block: int
    seconds: float
    cue: str = ""
    say: str = ""


@dataclass(frozen=True)
class SessionProtocol:
    name: str
    blocks: tuple[ProtocolBlock, ...]
    closing: str = "Finished. Thank you."
    seed: int | None = None

    @property
    def has_feedback(self) -> bool:
        return any(block.feedback != "off" for block in self.blocks)

    def baselines(self) -> dict[int, float]:
        """The blocks at which a baseline starts, with its seconds. Those with no training between them make one."""
        starts: dict[int, float] = {}
        start = None
        for index, block in enumerate(self.blocks):
            if block.feedback == "baseline":
                start = index if start is None else start
                starts[start] = starts.get(start, 0.0) + block.least_seconds
            elif block.feedback == "on":
                start = None
        return starts

    @property
    def first_baseline(self) -> float | None:
        """The seconds of the baseline that comes before all training, if there is one."""
        before_training = len([*takewhile(lambda block: block.feedback != "on", self.blocks)])
        return next((seconds for index, seconds in self.baselines().items() if index < before_training), None)

    def steps(self) -> Iterator[ProtocolStep]:
        """One session. Without a ``seed``, each has its own order of cues and lengths of pauses."""
        draw = random.Random(self.seed)
        for index, block in enumerate(self.blocks):
            cues = [*zip(block.cues, block.says, strict=True)] * block.repeats
            draw.shuffle(cues)
            for cue, say in cues:
                yield ProtocolStep(index, block.seconds, cue, say)
                if pause := draw.uniform(*block.pause):
                    yield ProtocolStep(index, pause)


def read_protocol(name: PathLike) -> SessionProtocol:
    """The user's file, or else the protocol of that name that comes with rtsync."""
    path = shipped(name, "protocols")
    table = read_toml(path, MAX_PROTOCOL_BYTES, "a protocol")
    with speaking_of(str(path)):
        tables, loose_keys = table.get("block", []), table.keys() & set(_BLOCK_KEYS)
        if not table or loose_keys or not isinstance(tables, list):
            raise InputError("a protocol is a list of blocks: begin each with the line [[block]], in double brackets")
        _check_keys(table, _KEYS)
        if not tables or not all(isinstance(one, dict) for one in tables):
            raise InputError("there is no block: begin each with the line [[block]], and give its cue and seconds")
        blocks = []
        for number, one in enumerate(tables, 1):
            with speaking_of(f"block {number}"):
                blocks.append(_block(plain_keys(one, "it")))
        if (n_cues := sum(block.n_cues for block in blocks)) > _MOST_CUES:
            raise InputError(f"{n_cues} cues are above the limit of {_MOST_CUES}: lower repeats")
        if sum(block.n_cues * (block.seconds + block.pause[1]) for block in blocks) > _LONGEST_S:
            raise InputError("it may last for more than a day: seconds and pause are in seconds")
        closing = _text("closing", table.get("closing", SessionProtocol.closing))
        seed = _whole("seed", table["seed"], least=0) if "seed" in table else None
    return SessionProtocol(path.name, tuple(blocks), closing, seed)


def _block(table: dict[str, Any]) -> ProtocolBlock:
    _check_keys(table, _BLOCK_KEYS)
    for key, example in (("cue", '"rest"'), ("seconds", "10")):
        if table.get(key, []) == []:
            raise InputError(f"{key} is missing: add a line such as {key} = {example}")
    cues = tuple(_cue(value) for value in _listed(table["cue"]))
    says = tuple(_text("say", value) for value in _listed(table.get("say", [*cues])))
    if len(says) not in (1, len(cues)):
        raise InputError(f"say has {len(says)} texts, and cue has {len(cues)}: give one for each cue, in its order")
    pause = [_seconds("pause", value, least=0) for value in _listed(table.get("pause", 0))]
    if len(pause) not in (1, 2) or pause[0] > pause[-1]:
        raise InputError(f"pause takes seconds, or the shortest and the longest as in [1.5, 2.5], not {pause!r:.60}")
    feedback = table.get("feedback", "off")
    feedback = ("on" if feedback else "off") if isinstance(feedback, bool) else str(feedback).strip().lower()
    if feedback not in get_args(Mode):
        raise unknown("feedback", feedback[:60], get_args(Mode))
    return ProtocolBlock(
        cues=cues,
        says=says * (len(cues) // len(says)),
        seconds=_seconds("seconds", table["seconds"], least=_SHORTEST_CUE_S),
        repeats=_whole("repeats", table.get("repeats", 1), least=1),
        pause=(pause[0], pause[-1]),
        feedback=cast(Mode, feedback),
    )


def _check_keys(table: dict[str, Any], keys: tuple[str, ...]) -> None:
    for key in table:
        if key in _KEYS and key not in keys:
            raise InputError(f"{key} belongs to the whole protocol: move it above the first [[block]]")
        if key not in keys:
            raise unknown("key", key[:60], keys)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _text(key: str, value: Any) -> str:
    """A whole number will do, since many laboratories mark with codes."""
    if type(value) not in (str, int):
        raise InputError(f"{key} takes a text in double quotes, not {value!r:.60}")
    text = unicodedata.normalize("NFC", str(value)).strip()
    if len(text) > _LONGEST_TEXT:
        raise InputError(f"{key} has {len(text)} characters, above the limit of {_LONGEST_TEXT}: shorten it")
    if any(unicodedata.category(sign) == "Cc" and sign not in "\n\t" for sign in text):
        raise InputError(f"{key} holds a control character in {text!r:.60}: write a backslash as \\\\")
    return text


def _cue(value: Any) -> str:
    text = _text("cue", value)
    if not text or "\n" in text:
        raise InputError(f"cue is the marker, and takes one line that is not blank, not {text!r:.60}: use say for more")
    return text


def _seconds(key: str, value: Any, least: float) -> float:
    if not least <= (number := _number(value)) <= _LONGEST_S:
        raise InputError(f"{key} takes a number of seconds from {least:g} to {_LONGEST_S:g}, not {value!r:.60}")
    return number


def _whole(key: str, value: Any, least: int) -> int:
    if not least <= (number := _number(value)) < math.inf or number % 1:
        raise InputError(f"{key} takes a whole number from {least} up, not {value!r:.60}")
    return int(number)


def _number(value: Any) -> float:
    """Also from one in quotes, as in a config. What is no number gives NaN."""
    try:
        return float(as_number(value))
    except (TypeError, ValueError, OverflowError):
        return math.nan

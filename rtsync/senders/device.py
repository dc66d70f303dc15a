"""Puts a headset on LSL through BrainFlow."""

import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from rtsync.errors import InputError, MissingPackageError, unknown
from rtsync.lsl.library import now
from rtsync.montage.electrodes import Channel
from rtsync.senders.outlet import LINGER_SECONDS

RELAYS = ("playback_file", "streaming")
"""The boards that pass on another board's samples, and so have no channels of their own."""

_POLL_SECONDS = 0.01  # About the interval of the quickest boards' packets.
_SILENCE_SECONDS = 5.0  # BrainFlow never reconnects, and no radio holds samples back for longer.
_OTHER_CLOCK_SECONDS = 1.0  # A first timestamp that is further from the time of day was not taken on this machine.
_CLOCK_SET_SECONDS = 0.002  # A smaller change between the time of day and the LSL clock is the error of reading them.


class Board(NamedTuple):
    """One of BrainFlow's boards, with the rows of its samples that we use."""

    name: str
    number: int
    sfreq: float
    eeg_rows: list[int]
    timestamp_row: int
    labels: list[str]
    """One for each of ``eeg_rows``, or none."""

    def channels(self, labels: Sequence[str] | None) -> list[Channel]:
        """Its channels, under the user's ``labels`` or else its own."""
        if labels and not len(labels) == len(set(labels)) == len(self.eeg_rows):
            raise InputError(
                f"{self.name} has {len(self.eeg_rows)} EEG channels: give --labels as many names, all different"
            )
        return [Channel(label, "EEG", "microvolts") for label in labels or self.labels or [""] * len(self.eeg_rows)]


def _brainflow() -> Any:
    try:
        from brainflow import board_shim

        board_shim.BoardShim.disable_board_logger()  # This loads its library.
    except ImportError as error:
        raise MissingPackageError(
            'rtsync device needs BrainFlow, which is the extra "devices": pip install brainflow'
        ) from error
    except OSError as error:
        raise InputError(f"BrainFlow's library does not load on this machine: {error}") from error
    return board_shim


def boards() -> list[Board]:
    """All that BrainFlow knows. Asking starts none of them."""
    brainflow, found = _brainflow(), []
    for member in brainflow.BoardIds:
        with suppress(brainflow.BrainFlowError):  # One number stands for no board.
            facts = brainflow.BoardShim.get_board_descr(member.value)
            name = member.name.replace("_BOARD", "").lower()
            rows, labels = facts.get("eeg_channels", []), facts.get("eeg_names", "").split(",")
            labels = labels if len(labels) == len(rows) and all(labels) else []
            sfreq, timestamp_row = facts.get("sampling_rate", 0), facts.get("timestamp_channel", 0)
            found.append(Board(name, member.value, sfreq, rows, timestamp_row, labels))
    return sorted(found)


def find_board(name: str) -> Board:
    """The board of this name or number, however it is spelt: ``muse_2``, ``Muse-2`` or ``MUSE_2_BOARD``."""

    def plain(text: str) -> str:
        return re.sub(r"board|[\W_]", "", text.lower())

    known = boards()
    for board in known:
        if plain(name) == plain(board.name) or name.strip() == str(board.number):
            if not board.eeg_rows and board.name not in RELAYS:
                raise InputError(f"{board.name} has no EEG channels: rtsync device lists the boards that have")
            return board
    raise InputError(f"{unknown('board', name, [board.name for board in known])}. rtsync device lists them all")


@contextmanager
def connected(board: Board, source: Board, parameters: Mapping[str, Any]) -> Iterator[Any]:
    """A ``BoardShim`` that is streaming, and is released whatever happens. ``source`` is the board behind a relay."""
    brainflow = _brainflow()
    request = brainflow.BrainFlowInputParams()
    vars(request).update(parameters, **({"master_board": source.number} if board.name in RELAYS else {}))
    shim = brainflow.BoardShim(board.number, request)
    try:
        shim.prepare_session()
        if board.name == "playback_file":  # The file's own timestamps show its losses.
            shim.config_board("old_timestamps")
        shim.start_stream()
        yield shim
    except brainflow.BrainFlowError as error:
        code = brainflow.BrainFlowExitCodes(error.exit_code).name
        raise InputError(f"cannot reach {board.name} (BrainFlow says {code}): {_remedy(code)}") from None
    finally:
        with suppress(brainflow.BrainFlowError):  # It may never have been ours.
            shim.release_session()


def _remedy(code: str) -> str:
    if code == "INVALID_ARGUMENTS_ERROR":
        return "give it what it needs, such as --serial-port, --address or --file"
    if "PORT" in code:
        return "check the port and that you may use it, and close any other program that has it open"
    return "switch it on, bring it near, close any other program that uses it, and check --serial-port or --address"


def forward(shim: Any, source: Board, outlet: Any, stopped: Callable[[], bool], show: Callable[[int], None]) -> None:
    """Send the samples as they come, and ``show`` their count.

    Each keeps BrainFlow's timestamp, moved to the LSL clock. None is made up from a count, so losses show in them.
    """
    heard, count, offset, to_time_of_day = now(), 0, _lsl_minus_time_of_day(), 0.0
    while not stopped():
        time.sleep(_POLL_SECONDS)
        rows = shim.get_board_data()
        if rows.shape[1]:
            timestamps = rows[source.timestamp_row]
            if not count and abs(age := time.time() - timestamps[-1]) > _OTHER_CLOCK_SECONDS:
                to_time_of_day = age
            if abs((fresh := _lsl_minus_time_of_day()) - offset) > _CLOCK_SET_SECONDS:
                offset = fresh
            samples = np.ascontiguousarray(rows[source.eeg_rows].T, np.float32)
            outlet.push_chunk(samples, (timestamps + to_time_of_day + offset).tolist())
            heard, count = now(), count + len(samples)
            show(count)
        elif now() - heard > _SILENCE_SECONDS:
            raise InputError(
                f"{source.name} has sent nothing for {_SILENCE_SECONDS:g} s, after {count} samples: check its battery "
                "and its distance, and start rtsync device again. A run that used it will go on by itself"
            )
    time.sleep(LINGER_SECONDS)


def _lsl_minus_time_of_day() -> float:
    """The best of three readings, since an interruption between the two clocks can only make one too large."""
    return min(-time.time() + now() for _ in range(3))

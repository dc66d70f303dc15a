"""What fits into the epochs of a recording. The filter and the window start anew in each, and take up much of it."""

import math
from collections.abc import Sequence
from contextlib import suppress

from rtsync.bands import band_edges
from rtsync.core.design import trial_processor
from rtsync.errors import InputError, log, unheard
from rtsync.files.markers.model import EPOCHS, Marker
from rtsync.offline.spans import Span, shortest_span
from rtsync.settings import Settings

_USUAL_HZ = 250.0  # A filter's length in seconds hardly depends on the rate, which a stored result does not tell.
_SHORTEST_WINDOW_SECONDS = 0.5  # In less, even independent channels look coupled.
_WIDER_EDGES_HZ = (None, 3.0, 4.0, 6.0, 8.0)
_ROUNDING_SECONDS = 0.02


def check_epoch_length(seconds: float, settings: Settings) -> None:
    """Refuse epochs in which no value comes about, and say what would fit."""
    lost = sum(_margins(settings))
    if lost + shortest_span(settings)[1] <= seconds:
        return
    remedy = "No filter and window fit into them: give the continuous recording, or cut longer epochs"
    for transition in _WIDER_EDGES_HZ:
        with suppress(InputError):  # A low band has no room for wide edges.
            quicker = settings.replace(transition=transition or settings.transition)
            window = min(_down(seconds - sum(_margins(quicker))), settings.window)
            if window >= _SHORTEST_WINDOW_SECONDS:
                flags = f"--window {window:g}" + (f" --transition {transition:g}" if transition else "")
                remedy = f"{flags} would fit, but the continuous recording is better"
                break
    raise InputError(
        f"the epochs of {seconds:.3g} s are too short: the filter and the window need "
        f"{lost + shortest_span(settings)[1]:.3g} s. {remedy}"
    )


def span_in_epochs(runs: Sequence[Sequence[Marker]], span: Span | None, settings: Settings) -> Span | None:
    """The given span if it fits any epochs, or without one, as much of the time after the event as does."""
    firsts = [event for run in runs if (event := next((m for m in run if m.source == EPOCHS), None))]
    if not firsts:
        return span
    start, stop = max(-marker.time for marker in firsts), min(marker.duration for marker in firsts)
    before, after = _margins(settings)
    first, last, least = -_down(-start - before), _down(stop - after), shortest_span(settings)[1]
    if last - first < least:  # Rounding may have cost the little room that there is.
        first, last = start + before, max(stop - after, start + before + least)
    if span is None:
        return min(max(first, 0.0), last - least), last
    fits = f"the epochs run from {start:.3g} to {stop:.3g} s, and the filter leaves room for --span {first:g},{last:g}"
    n_inside, n_all = min(span[1], last) - max(span[0], first) - least, span[1] - span[0] - least
    if span[0] < start - _ROUNDING_SECONDS or span[1] > stop + _ROUNDING_SECONDS or 2 * n_inside < n_all - 1e-9:
        raise InputError(f"the span does not fit: {fits}")
    if span[0] < first or span[1] > last:
        log.warning("only a part of the span is used: %s", fits)
    return span


def _margins(settings: Settings) -> tuple[float, float]:
    """The seconds at the start and at the end of a stretch that lie in no valid window."""
    sfreq = max(_USUAL_HZ, *(4 * band_edges(band)[1] for band in settings.bands))
    with unheard():
        estimators = trial_processor(sfreq, settings).estimators.values()
    halves = [settings.window_of(band) / 2 for band in settings.bands]
    pairs = [pair for each in estimators for pair in zip(each, halves, strict=True)]
    before = max(one.warm_up - one.delay - half for one, half in pairs)
    return before + 1 / settings.rate, max(one.delay - half for one, half in pairs) + 1 / settings.rate


def _down(seconds: float) -> float:
    return math.floor(10 * seconds) / 10

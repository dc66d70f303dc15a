"""The page of ``rtsync report``: its figures, and its headlines in words."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from rtsync.errors import listing
from rtsync.offline.quality import AMPLITUDE_BAND_HZ, EegQuality
from rtsync.offline.session import Decisions, ProgressRow, Session, progress
from rtsync.offline.session_blocks import Course
from rtsync.report import style

_BLUE, _ORANGE = style.COLOURS
_GREY, _GREEN, _BLOCK_OF_TRAINING = "#718096", "#2f855a", "#edf7f0"
_GAP_FRAMES = 5  # A longer step in time breaks the line. Jitter makes shorter ones.
_NAMED_SHARE = 0.04  # A block that takes less of the figure's width has no room for its name.
_NAME_LETTERS = 18  # The table has the whole name.
_SMALLEST_PLAIN = 5e-4  # It would read as 0.000.
_SECONDS_AXIS_S = 180.0  # A longer session is drawn in minutes.


def render(sessions: Sequence[Session]) -> str:
    with style.drawing():
        return style.fill(
            "session.html",
            sessions=sessions,
            progress=progress(sessions) if len(sessions) > 1 else [],
            amplitude_band=AMPLITUDE_BAND_HZ,
            headlines=headlines,
            losses=_losses,
            clock=_clock,
            raw=_raw,
            course_figure=lambda course, start: style.embedded(_course_figure(course, start)),
            decisions_figure=lambda decisions: style.embedded(_decisions_figure(decisions)),
            progress_figure=lambda rows: style.embedded(_progress_figure(rows)),
        )


def headlines(session: Session) -> list[str]:
    """How it went, for the top of its page and for the terminal."""
    lines = [_feedback_headline(course) for course in session.courses if course.direction]
    if (decisions := session.decisions) and decisions.n_decided:
        lines.append(
            f"{decisions.n_correct} of {decisions.n_decided} decisions were correct "
            f"({decisions.n_correct / decisions.n_decided:.0%}, where chance is {decisions.chance:.0%})"
        )
    elif decisions and decisions.trials:
        lines.append(f"none of the {len(decisions.trials)} cues got a decision")
    for eeg in session.eeg:
        faulty = listing((f"{one.name} ({', '.join(one.faults)})" for one in eeg.electrodes if one.faults), 6)
        verdict = f"check {faulty}" if faulty else "no electrode had a lasting fault"
        lines.append(f"{_clock(eeg.end - eeg.start)} of EEG from {eeg.source}: {verdict}")
    return lines


def _feedback_headline(course: Course) -> str:
    what = f"{'sham feedback' if course.sham else 'feedback'} on {course.title}"
    if not course.trained.any():
        blocked = course.score(~course.trained).blocked
        return f"{what}: training never began, and {blocked:.0%} of the time was blocked"
    training = course.score(course.trained)
    return (
        f"{what}: {_clock(training.seconds)} of training, rewarded {training.rewarded:.0%} of the time and "
        f"blocked {training.blocked:.0%}"
    )


def _losses(eeg: EegQuality) -> str:
    health = eeg.health
    share = health.missing / (health.missing + eeg.n_samples)
    percent = f"{share:.2%}" if share >= 1e-4 else "under 0.01%"
    losses = health.losses() + f"; so {percent} of the EEG never arrived" * bool(health.missing)
    rate = f"; the samples came at {health.true_sfreq:.4g} Hz, which is not the declared rate" * health.wrong_rate
    return (losses or "no sample was lost") + rate


def _raw(value: float, sign: str = "") -> str:
    """Three decimals for a synchrony, and fewer for a power, which may be large. A tiny one gets its exponent."""
    if not math.isfinite(value):
        return "–"
    if 0 < abs(value) < _SMALLEST_PLAIN:
        return f"{value:{sign}.1e}"
    return f"{value:{sign}.{3 if abs(value) < 10 else 1}f}"


def _clock(seconds: float) -> str:
    return "{}:{:02}".format(*divmod(max(0, round(seconds)), 60))


def _course_figure(course: Course, start: float) -> Figure:
    figure = Figure(figsize=(style.WIDTH, 4.0), layout="constrained")
    axes, strip = figure.subplots(2, sharex=True, height_ratios=(8, 1))
    unit = 60 if course.times[-1] - start > _SECONDS_AXIS_S else 1
    gaps = np.flatnonzero(np.diff(course.times) > _GAP_FRAMES / course.rate) + 1
    x = np.insert((course.times - start) / unit, gaps, (course.times[gaps - 1] - start) / unit)

    def broken(values: NDArray) -> NDArray[np.float64]:
        return np.insert(values.astype(float), gaps, np.nan)

    if course.sham:
        played = np.where(course.trained, course.shown, np.nan)
        axes.plot(x, broken(played), color=_GREY, alpha=0.6, lw=0.7, label="sham value that was shown")
    axes.plot(x, broken(course.own), color=_BLUE, lw=0.7, label="own value" if course.sham else "value")
    if course.trained.any():
        axes.plot(x, broken(course.threshold), color=_ORANGE, lw=1.8, label=f"{'sham ' * bool(course.sham)}threshold")
    end = max(x[-1], 1 / unit)
    for index, (block, score) in enumerate(course.block_scores()):
        left, right = np.clip((np.array([block.start, block.end]) - start) / unit, x[0], end)
        axes.plot([left, right], [score.mean] * 2, "k--", lw=1.2, label=None if index else "mean of the block")
        axes.axvspan(left, right, fc=_BLOCK_OF_TRAINING if block.feedback == "on" else "none", ec="#cbd5e0", zorder=0)
        if right - left > _NAMED_SHARE * end:
            name = f"{block.number} {block.name}"[:_NAME_LETTERS]
            axes.text((left + right) / 2, 1.01, name, transform=axes.get_xaxis_transform(), ha="center", va="bottom")
    rows = [("blocked" if course.direction else "no value", np.isnan(course.shown), _GREY)]
    rows += [("rewarded", course.reward > 0, _GREEN)] * bool(course.direction)
    for row, (_, mask, colour) in enumerate(rows):
        strip.fill_between(x, row - 0.4, row + 0.4, where=broken(mask) > 0, color=colour, lw=0)
    strip.set_yticks(range(len(rows)), [name for name, *_ in rows])
    strip.set(xlim=(0, end), ylim=(-0.5, len(rows) - 0.5), xlabel="seconds" if unit == 1 else "minutes")
    axes.set_ylabel(course.title)
    figure.legend(loc="outside upper right", ncols=4, frameon=False)
    return figure


def _decisions_figure(decisions: Decisions) -> Figure:
    figure = Figure(figsize=(style.WIDTH, 2.6), layout="constrained")
    axes = figure.subplots()
    for label, colour, is_correct in (("correct", _GREEN, True), ("wrong", _ORANGE, False)):
        heights = [one.probability if (one.cue == one.decided) == is_correct else math.nan for one in decisions.trials]
        axes.plot(range(1, len(heights) + 1), heights, "o" if is_correct else "X", color=colour, ms=8, label=label)
    axes.axhline(1 / len(decisions.classes), color=_GREY, lw=0.8)
    axes.set(xlabel="trial", ylabel="probability of the cued class", ylim=(-0.05, 1.05))
    _count_along_x(axes, len(decisions.trials))
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure


def _progress_figure(rows: list[ProgressRow]) -> Figure:
    figure = Figure(figsize=(style.WIDTH, 3.0), layout="constrained")
    axes, numbers = figure.subplots(), [row.number for row in rows]
    axes.plot(numbers, [row.baseline.mean for row in rows], "s--", color=_GREY, label="baseline")
    axes.plot(numbers, [row.training.mean for row in rows], "o-", color=_BLUE, label="training")
    if shams := [(row.number, row.training.mean) for row in rows if row.course.sham]:
        axes.plot(*zip(*shams, strict=True), "o", ms=14, mfc="none", mec=_ORANGE, mew=2, label="sham")
    axes.axhline(0, color=_GREY, lw=0.5)  # Without zero in view, any difference would fill the figure.
    axes.set(xlabel="session", ylabel=rows[0].course.title)
    _count_along_x(axes, max(numbers))
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure


def _count_along_x(axes: Axes, last: int) -> None:
    axes.set_xlim(0.5, last + 0.5)
    axes.locator_params("x", integer=True, min_n_ticks=1)

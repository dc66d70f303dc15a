"""Sections of validate.py on what earns rewards on real EEG, with the shipped config for feedback."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray
from scipy import signal

from rtsync.live.feedback.readout import Feedback, FeedbackPlan
from rtsync.live.feedback.rule import Goal
from rtsync.live.setup import Readouts, Setup
from rtsync.montage.electrodes import regions
from rtsync.paths import shipped
from rtsync.settings.config import read_config
from tests.oracles import TEN_TWENTY, pink, read_edf, rhythm
from tests.publishing import source
from tools.validation.heads import lead_field

MEASURES = ("plv", "wpli", "ciplv_z")
GROUP = "front-back"
VALUE, THRESHOLD, REWARD = 0, 2, 3


class Eeg(NamedTuple):
    """In microvolts. The first half is the baseline."""

    data: NDArray
    sfreq: float
    names: Sequence[str]

    def lies(self, region: str) -> NDArray[np.bool_]:
        return np.array(regions(self.names)) == region

    def later_plus(self, added: NDArray) -> "Eeg":
        return self._replace(data=self.data + added * (np.arange(len(added)) >= len(added) / 2)[:, None])


def recorded(path: Path) -> Eeg:
    if path.stem.startswith("Subject"):
        return Eeg(read_edf(path), 500, TEN_TWENTY)
    raw = mne.io.read_raw_edf(path, verbose="error")
    return Eeg(1e6 * raw.get_data().T[:-320], 160, [name.strip(".") for name in raw.ch_names])


def alpha_of(data: NDArray, sfreq: float) -> NDArray:
    return signal.sosfiltfilt(signal.butter(4, (8, 12), "band", fs=sfreq, output="sos"), data, axis=0)


def rows_of(eeg: Eeg, measures: Sequence[str] = MEASURES, **changes: object) -> dict[str, NDArray]:
    """What feedback on each measure publishes. It takes five frames a second, which changes no value."""
    settings = read_config(shipped("neurofeedback"), measures=measures, rate=5, **changes)
    settings = settings.replace(pairs=dict(settings.groups)[GROUP])
    plan = FeedbackPlan(GROUP, Goal(baseline=len(eeg.data) / eeg.sfreq / 2 - 4))
    setup = Setup(settings, [source(eeg.names)._replace(sfreq=eeg.sfreq)], Readouts(feedback=plan))
    proc, parts = setup.pipeline.processor, defaultdict(list)
    trained = {name: Feedback(plan, (name, proc.bands[0], GROUP), proc, setup.outlets) for name in measures}
    for chunk in np.array_split(eeg.data, round(len(eeg.data) / eeg.sfreq / 4)):
        frames = setup.pipeline.push(chunk, None)
        for name, feedback in trained.items():
            parts[name].append(feedback.push(frames, lambda text, time: None))
    return {name: np.concatenate(each)[round(proc.warm_up * proc.rate) :] for name, each in parts.items()}


def rewarded(eeg: Eeg, measures: Sequence[str] = MEASURES, **changes: object) -> list[float]:
    """For each measure, the share of rewards among the frames of the second half that have a value."""
    shares = []
    for rows in rows_of(eeg, measures, **changes).values():
        later = rows[len(rows) // 2 + 10 :]
        judged = later[np.isfinite(later[:, VALUE] + later[:, THRESHOLD]), REWARD]
        shares.append(float(judged.mean()) if len(judged) else np.nan)
    return shares


def noisy_reference(eeg: Eeg, seed: int) -> Eeg:
    return eeg.later_plus(4 * pink(len(eeg.data), 1, seed))


def blinking(eeg: Eeg, seed: int) -> Eeg:
    """200 µV every 4 s at the forehead, half of that at other frontal electrodes, and a tenth elsewhere."""
    seconds = (np.arange(len(eeg.data)) / eeg.sfreq + seed) % 4
    reach = np.where([name.startswith("Fp") for name in eeg.names], 1, np.where(eeg.lies("frontal"), 0.5, 0.1))
    return eeg.later_plus(np.outer(200 * np.sin(np.pi * seconds / 0.3) ** 2 * (seconds < 0.3), reach))


def coupled(eeg: Eeg, seed: int, lag: float = np.pi / 2) -> Eeg:
    """A rhythm as large as each electrode's own alpha, which reaches the back ``lag`` radians after the front."""
    shared = signal.hilbert(rhythm(len(eeg.data), 1, eeg.sfreq, (8, 12), seed), axis=0)
    phasors = eeg.lies("frontal") + eeg.lies("occipital") * np.exp(-1j * lag)
    return eeg.later_plus(alpha_of(eeg.data, eeg.sfreq).std(axis=0) * (shared * phasors).real)


def louder_alpha(recordings: Sequence[Eeg], seed: int) -> Eeg:
    """A head of unrelated real traces. The alpha of the one that best reaches both front and back triples."""
    random, length = np.random.default_rng(seed), min(len(eeg.data) for eeg in recordings)
    traces = np.column_stack([np.roll(eeg.data[:length, random.integers(46, 64)], 500 * seed) for eeg in recordings])
    gains = lead_field(len(recordings), seed)
    gains = 30 * gains / (traces @ gains).std()
    head, alpha = Eeg(traces @ gains, recordings[0].sfreq, TEN_TWENTY), alpha_of(traces, recordings[0].sfreq)
    front, back = (np.abs(gains[:, head.lies(region)]).mean(axis=1) for region in ("frontal", "occipital"))
    loudest = np.argmax(front * back * alpha.var(axis=0))
    return head.later_plus(2 * np.outer(alpha[:, loudest], gains[loudest]))


CHANGES: dict[str, Callable[[Eeg, int], Eeg]] = {
    "nothing changes": lambda eeg, seed: eeg,
    "40 µV rms of 1/f noise in the reference": noisy_reference,
    "a blink every 4 s": blinking,
    "coupling a quarter cycle late": coupled,
    "coupling an eighth of a cycle late": lambda eeg, seed: coupled(eeg, seed, np.pi / 4),
    "coupling with no lag": lambda eeg, seed: coupled(eeg, seed, 0),
}


def _line(case: str, shares: Sequence[Sequence[float]]) -> str:
    columns = zip(MEASURES, np.array(shares).T, strict=True)
    each = (f"{name} {np.nanmean(one):.0%} ({np.nanmin(one):.0%} to {np.nanmax(one):.0%})" for name, one in columns)
    return f"{case}, {len(shares)} heads: {', '.join(each)}"


def confounds(folder: Path) -> Iterator[str]:
    unrelated = [recorded(path) for path in sorted(folder.glob("S0*R0[3478].edf"))]
    yield _line("one source's alpha triples", [rewarded(louder_alpha(unrelated, seed)) for seed in range(24)])
    paths = [*sorted(folder.glob("S0*R0[34].edf")), *sorted(folder.glob("Subject*.edf"))]
    recordings = {path: recorded(path) for path in paths}
    for case, change in CHANGES.items():
        by_person = defaultdict(list)
        for seed, (path, eeg) in enumerate(recordings.items()):
            by_person[path.stem.partition("R")[0].partition("_")[0]].append(rewarded(change(eeg, seed)))
        yield _line(case, [np.nanmean(shares, axis=0) for shares in by_person.values()])
    for person in ("S001", "S003"):
        opened, closed = (recorded(folder / f"{person}R0{run}.edf") for run in (1, 2))
        yield _line(
            f"{person} closes the eyes", [rewarded(opened._replace(data=np.vstack([opened.data, closed.data])))]
        )


def given(folder: Path) -> Iterator[str]:
    """The share of the time in which feedback has a value."""
    for path in sorted(folder.glob("S0*R03.edf")):
        rows = rows_of(recorded(path))
        yield f"{path.stem}: " + ", ".join(f"{name} {np.isfinite(rows[name][:, VALUE]).mean():.0%}" for name in rows)


SECTIONS = (confounds, given)

import re
from html.parser import HTMLParser
from itertools import combinations

import mne
import numpy as np
import pytest
from scipy import stats

import rtsync
from rtsync import Settings
from rtsync.measures import MEASURES
from rtsync.offline.compare.comparison import compare, compare_events
from rtsync.offline.compare.conditions import course_times
from rtsync.offline.compare.findings import Findings
from rtsync.report import figures, heads, methods
from rtsync.report.page import render
from rtsync.report.scales import panels
from tests.experiment import CHANNELS, SFREQ, SPAN, as_raw, cued
from tests.oracles import TEN_TWENTY, names, noise, rhythm
from tests.rig import save_raw
from tools.validation import compare as validation

ODD = "<img src=x>$\\bad$"


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    """In the task, which has another rate and other channels, T3 and T4 share a rhythm."""
    folder = tmp_path_factory.mktemp("compare")
    rest = 10 * rhythm(80 * 200, 5, 200, (8, 12)) + noise(80 * 200, 5, 1) / 5
    task = 10 * rhythm(60 * 250, 5, 250, (8, 12), 2)
    task[:, 0] = np.roll(task[:, 3], 2)
    return (
        save_raw(folder / "rest_raw.fif", rest, 200, ["T3", "T4", "O1", ODD, "Fz"]),
        save_raw(folder / "task_raw.fif", task + noise(60 * 250, 5, 3) / 5, 250, ["T8", "Pz", "EEG O1", "T7", ODD]),
    )


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.sources, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.sources += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_every_family_finds_the_pair_that_the_task_couples(recordings):
    measures = ["plv", "plv_p", "imcoh", "phase", "msc", "ridge", "emd_plv"]
    comparison = compare(*recordings, Settings(measures=measures, rate=2, channels="0-4"))
    assert comparison.pairs[0] == ("T3", "T4")
    for section in comparison.sections:
        assert section.alone[1].tolist() == [True] + [False] * 5 or section.measure in ("imcoh", "phase"), (
            section.measure
        )
        assert section.differs[0] or section.measure == "phase", section.measure
    assert comparison.sections[3].means[1, 0] == pytest.approx(2 * np.pi * 10 * 2 / 250, abs=0.1)


def test_the_page_is_self_contained_and_text_stays_text(recordings):
    page = Page(render(compare(*recordings, Settings(measures="msc", rate=2, channels="0-4"))))
    assert [source[:22] for source in page.sources] == ["data:image/png;base64,"] * 6
    assert f"O1-{ODD}" in page.text
    assert re.search(r"the 4 shared channels.\s+Only at rest: Fz.\s+Only in the task: Pz", page.text)


def test_overlapping_windows_do_not_inflate_the_test(tmp_path):
    paths = [save_raw(tmp_path / f"{n}_raw.fif", rhythm(n * 100, 50, 100, seed=n), 100, names(50)) for n in (180, 62)]
    (section,) = compare(*paths, Settings()).sections
    assert (section.p < 0.05).mean() == pytest.approx(0.05, abs=0.02)


def test_nothing_shared(recordings, tmp_path):
    with pytest.raises(ValueError, match="share fewer than two"):
        compare(recordings[0], save_raw(tmp_path / "x_raw.fif", noise(900, 2), 200, ["C3", "C4"]), Settings())


def test_a_narrower_rhythm_is_not_taken_for_coupling(tmp_path):
    background = noise(20_000, 6) / 10
    narrow = background[::-1] + 3 * rhythm(20_000, 6, 200, (9.6, 10.4), 1)
    paths = [save_raw(tmp_path / f"{n}_raw.fif", data, 200, names(6)) for n, data in enumerate((background, narrow))]
    comparison = compare(*paths, Settings(measures="plv,plv_debiased"))
    biased, debiased = comparison.sections
    assert (biased.coupling.scores[1] > biased.coupling.threshold).any()
    assert not biased.coupling.coupled.any()
    assert "chance itself moves from 0.2" in biased.summary
    assert not debiased.differs.any()
    assert "narrower in one condition" in Findings(comparison, biased).checks[-1]


def test_a_measures_test_does_not_depend_on_the_others(recordings):
    alone = compare(*recordings, Settings(measures="wpli", rate=2)).sections[0]
    beside = compare(*recordings, Settings(measures="msc,wpli", rate=2)).sections[1]
    np.testing.assert_array_equal(alone.p, beside.p)
    assert alone.coupling.threshold == beside.coupling.threshold


@pytest.fixture(scope="module")
def experiment(tmp_path_factory):
    """A couples C3-C4 and B O1-O2, with a lag. F3 and F4 hear one source with none, and gel joins P3 and Pz."""
    data, cues = cued("AB" * 8)
    others = 10 * noise(len(data), 4, 7)
    others[:, 1] = others[:, 0] + others[:, 1] / 2
    others[:, 3] = others[:, 2] + others[:, 3] / 100
    for time, _ in cues[1::2]:
        others[round((time + 1.3) * SFREQ) + np.arange(40), :2] += 400 * np.hanning(40)[:, None]
    data[round(cues[2][0] * SFREQ) + np.arange(300), 0] = np.nan
    path = tmp_path_factory.mktemp("events") / "cued_raw.fif"
    cues = [(time, ODD if text == "B" else text) for time, text in [*cues, (cues[-1][0] + 4, "A")]]
    return save_raw(path, np.c_[data, others], SFREQ, [*CHANNELS, "F3", "F4", "P3", "Pz"], cues)


def test_conditions_within_a_recording(experiment):
    settings = Settings(bands="beta", window=1, measures="plv,ciplv_p")
    comparison = compare_events([experiment], settings, ["A", ODD], SPAN)
    (plv, lagged), labels = comparison.sections, np.array(comparison.origin.layout.column_labels)
    trials = rtsync.trials(experiment, settings, events=["A", ODD], span=SPAN)
    first, second = (trials["plv"][trials.labels == event, 0] for event in trials.events)
    np.testing.assert_allclose(plv.p, stats.ttest_ind(first, second, equal_var=False).pvalue, rtol=1e-3)
    assert labels[plv.coupling.coupled[0]].tolist() == ["C3-C4", "F3-F4", "P3-Pz"]
    assert [labels[row].tolist() for row in plv.coupling.lagged] == [["C3-C4"], ["O1-O2"]]
    assert [labels[row].tolist() for row in lagged.coupling.coupled] == [["C3-C4"], ["O1-O2"]]
    np.testing.assert_allclose(comparison.powers[0].difference[:4], [-10, -10, 10, 10], atol=1.5)

    course, times = np.nanmean(plv.series()[0].courses[..., 0], axis=0), course_times(SPAN, 1)
    assert times[course > 0.65].mean() == pytest.approx(np.mean(SPAN), abs=0.15)
    assert comparison.conditions[1].artefacts > comparison.conditions[0].artefacts + 0.05


def test_the_page_on_trials(experiment):
    comparison = compare_events([experiment], Settings(bands="beta", window=1), ["A", ODD], SPAN)
    html = render(comparison)
    page, found = Page(html), Findings(comparison, comparison.sections[0])
    assert [source[:22] for source in page.sources] == ["data:image/png;base64,"] * 7
    assert (
        f"differs between A and {ODD} in 2 of 28 pairs: 1 is higher in {ODD} trials, and 1 is higher in A" in page.text
    )
    lead = page.text[page.text.index(found.headline) : page.text.index("Methods")]
    for notice in (
        "A lagged measure (ciplv_z) differs too, in all of those pairs",
        "Power could explain it: in all of those pairs",
        "more artefacts than the other",
        "P3-Pz: these electrodes carry one signal",
        "for C3 (no data) for",
    ):
        assert notice in lead
    table = [cells for row in html.split("<tr") if (cells := re.findall(r"<t[dh][^>]*>([^<]*)</t", row))]
    rows = {cells[0]: cells[1:] for cells in table}
    assert {table[1][0], table[2][0]} == {"C3-C4", "O1-O2"}
    assert rows["A"][2:] == ["7", "1 spoilt, 1 cut off"]
    assert [rows[pair][-2] for pair in ("C3-C4", "F3-F4", "P3-Pz")] == ["with a lag", "with no lag found", "bridged"]
    paragraph = page.text[page.text.index("Methods") : page.text.index("Details")]
    for fact in (rtsync.__version__, "8 channels (C3, C4", "reference as recorded", "12-30 Hz", "linear-phase FIR"):
        assert fact in paragraph
    for fact in ("windows of 1 s", "artefacts were kept", "Welch", f"7 of A and 8 of {ODD}", "1 of A as spoilt"):
        assert fact in paragraph


def test_a_difference_without_a_lag_or_a_change_of_power(tmp_path):
    rest, task = noise(6000, 3, 2), noise(6000, 3, 3)
    task[:, 1] = 0.8 * task[:, 0] + 0.6 * task[:, 1]
    files = [save_raw(tmp_path / f"{n}_raw.fif", eeg, 100, ["C3", "C4", "O1"]) for n, eeg in enumerate((rest, task))]
    comparison = compare(*files, Settings(rate=4))
    found = Findings(comparison, comparison.sections[0])
    assert "in 1 of 3 pairs: 1 is higher in the task. The largest change is at C3-C4" in found.headline
    lag, power, muscle = found.checks
    assert "may be volume conduction" in lag
    assert "does not differ" in power
    assert "no sign of steady muscle" in muscle
    assert comparison.warnings == []


def test_a_control_that_was_not_tested_is_not_said_to_be_alike(tmp_path):
    """The ridge has a shorter warm-up than its controls, so there are three of its blocks and two of theirs."""
    rest, task = noise(2200, 2, 2), noise(2200, 1, 3) + noise(2200, 2, 4) / 20
    files = [save_raw(tmp_path / f"{n}_raw.fif", eeg, 100, ["C3", "C4"]) for n, eeg in enumerate((rest, task))]
    comparison = compare(*files, Settings(measures="ridge", rate=4))
    lag, power, *_ = Findings(comparison, comparison.sections[0]).checks
    assert lag == "A lagged measure (ciplv_z) was not tested: too short to test a difference."
    assert power == "Power in alpha was not tested: too short to test a difference."


def test_the_methods_call_epochs_trials_and_give_the_true_rate(tmp_path):
    raw = as_raw(*cued("AB" * 3))
    epochs = mne.Epochs(raw, *mne.events_from_annotations(raw, verbose="error"), -1, 3.5, None, verbose="error")
    epochs.save(file := tmp_path / "cued-epo.fif", verbose="error")
    paragraph = methods.of_comparison(compare_events([file], Settings(bands="beta", window=1, rate=15), "A,B"))
    assert re.search(r"within 0 to [\d.]+ s after its cue.*the means of the trials were compared", paragraph)
    assert "14.3 times a second" in paragraph


def test_the_tangent_space_of_whole_recordings_gets_a_warning(tmp_path, caplog):
    file, settings = save_raw(tmp_path / "a_raw.fif", noise(600, 2), 100, ["C3", "C4"]), Settings(measures="tangent")
    (warning,) = compare(file, file, settings).warnings
    assert "tangent are relative to the last minute" in warning
    rtsync.table(file, settings, out=tmp_path / "study.csv")
    assert warning in caplog.text


def test_muscle_cannot_be_checked_at_a_low_rate(tmp_path):
    rest = noise(3000, 2)
    files = [save_raw(tmp_path / f"{n}_raw.fif", eeg, 64, ["C3", "C4"]) for n, eeg in enumerate((rest, 3 * rest))]
    comparison = compare(*files, Settings(measures="power", rate=4))
    assert "could not be checked" in Findings(comparison, comparison.sections[0]).checks[0]


def test_halves_of_real_rest_and_steady_muscle(data):
    calm = validation.halves(data / "Subject01_1.edf", Settings(bands="beta", rate=4))
    (section,) = calm.sections
    assert (section.coupling.coupled[0] != section.coupling.coupled[1]).any()
    assert not (section.alone & ~section.differs).any()
    assert not calm.confounds.muscle_channels

    tense = validation.halves(data / "Subject01_1.edf", Settings(bands="beta", rate=4), muscle_uv=20)
    assert tense.confounds.muscle_channels[0] == "T7"
    assert "Steady muscle could explain it" in " ".join(Findings(tense, tense.sections[0]).checks)


def test_trials_of_different_people(tmp_path):
    def run(name, seed, mixing):
        eeg, cues = cued(seed=seed)
        eeg[:, 1:] += mixing * eeg[:, :1]
        return save_raw(tmp_path / f"{name}_raw.fif", eeg, SFREQ, CHANNELS, cues)

    def warned(*files):
        return " ".join(compare_events(files, Settings(rate=4), "A,B", SPAN).people_warnings)

    assert not warned(run("ann1", 0, 0), run("ann2", 1, 0))
    assert "seem to be of different people, by their patterns" in warned(run("ann", 0, 0), run("bob", 1, 2))
    assert "by their names" in warned(run("sub-01_run-1", 0, 0), run("sub-02_run-1", 1, 0))
    assert not warned(run("sub-01_ses-1", 0, 0), run("sub-01_ses-2", 1, 2))


@pytest.mark.parametrize("n_blocks", [2, 4])
def test_blocks_are_tested_whole(tmp_path, n_blocks):
    raw = as_raw(noise(2000 * n_blocks + 1000, 4), [])
    raw.annotations.append(4 + 10 * np.arange(2 * n_blocks), 10, ["open_1", "closed_1"] * n_blocks)
    raw.save(file := tmp_path / "blocks_raw.fif", verbose="error")
    events = {"open": "open_*", "closed": "closed_*"}
    comparison = compare_events([file], Settings(rate=4), events)
    (section,), trials = comparison.sections, rtsync.trials(file, Settings(rate=4), events=events)
    assert len(trials) > 3 * 2 * n_blocks
    if n_blocks == 2:
        assert "too few blocks" in Findings(comparison, section).headline
        return
    means = np.array([trials["plv"][trials.blocks == block, 0].mean(axis=0) for block in np.unique(trials.blocks)])
    np.testing.assert_allclose(section.p, stats.ttest_ind(means[::2], means[1::2], equal_var=False).pvalue, rtol=1e-3)
    assert "within each marked block (4 of open and 4 of closed)" in methods.of_comparison(comparison)


def test_a_head_holds_few_enough_lines_to_be_read():
    painter = heads.Heads(TEN_TWENTY, Settings())
    _, (ax, *_) = painter.figure()
    painter.lines(ax, "All", pairs := list(combinations(TEN_TWENTY, 2)), ["with a lag"] * len(pairs))
    assert ax.get_title() == "All: 171 (40 are drawn)"
    assert max(len(collection.get_paths()) for collection in ax.collections) == 40


def test_every_measure_has_a_section_and_a_scale(experiment):
    settings = Settings(bands="beta", window=1, rate=4, channels=CHANNELS, measures=list(MEASURES))
    comparison = compare_events([experiment], settings, ["A", ODD], SPAN)
    sections = {section.measure: section for section in comparison.sections}
    for measure, section in sections.items():
        assert np.isfinite(section.means).all(), measure
        assert all(one.low <= one.values.min() <= one.values.max() <= one.high for one in panels(section)), measure
        assert (section.coupling is None) == (measure in ("clean", "power", "pac") or "tangent" in measure)
    for measure in ("dpli", "psi", "ccorr", "ciplv"):
        assert sections[measure].coupling.scores.argmax(axis=1).tolist() == [0, 5], measure
    matrix = figures.matrices(comparison, sections["dpli"]).axes[0].images[0].get_array()
    assert 0.75 < matrix[0, 1] == pytest.approx(1 - matrix[1, 0])


def test_the_head_is_drawn_with_the_montage(tmp_path):
    path = save_raw(tmp_path / "cap_raw.fif", noise(1000, 3), 100, ["A1", "A23", "C17"])
    comparison = compare(path, path, Settings(montage="biosemi128"))
    np.testing.assert_allclose(
        heads.Heads(comparison.ch_names, comparison.settings).places, [(0, 0), (0, -0.8), (0, 0.8)], atol=0.1
    )

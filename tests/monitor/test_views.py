"""What the views make of a real processor's frames."""

import mne
import numpy as np
import pytest
from scipy import stats

pytest.importorskip("PyQt5.QtWidgets", exc_type=ImportError)

from rtsync.files.markers.model import Marker
from rtsync.live.feedback.rule import FeedbackRow
from rtsync.live.status import STALLED, ProtocolStatus, RecordingStatus
from rtsync.lsl.published import CLASSES, FEEDBACK
from rtsync.measures import MEASURES
from rtsync.monitor.data.columns import CapLayout
from rtsync.monitor.data.tracks import MeasureTrack
from rtsync.monitor.launch import Remote
from rtsync.monitor.views import style
from rtsync.simulate import Simulator
from tests.monitor.hands import Key, QTest, choose, click, clipped, colour, drawn, point, rgba, spin
from tests.monitor.models import FOUR, SFREQ, heard, just_heard, recorded, with_readout
from tests.oracles import noise
from tools.validation.monitor import real_heads


def lagged(seconds=6):
    """C3 leads C4 by a fifth of an alpha cycle."""
    data = noise(seconds * SFREQ, 4)
    data[:, 2] = np.roll(data[:, 1], 5) + 0.1 * data[:, 2]
    return data


def test_the_head_shows_the_lagged_test_where_plv_is_high_everywhere(open_window):
    simulator = Simulator(conduction=True, seed=1)
    window = open_window(heard(simulator.read(23 * SFREQ), simulator.ch_names, measures="plv,plv_p,ciplv_p", window=3))
    head, planted = window.head, {"-".join(pair) for pair in simulator.coupled}
    assert (head.mode.currentText(), head.test.currentText()) == ("last 30 s", "ciplv_p")
    assert set(drawn(window)[:3]) == planted
    assert "-".join(window.selection[0]) in planted
    with_lag = len(drawn(window))
    assert head.caption.text().startswith(f"{with_lag} pairs are coupled with a lag over the last 21 s")
    QTest.keyClick(window, Key.Key_T)
    window.redraw()
    assert len(drawn(window)) > 3 * with_lag
    assert "Volume conduction" in head.caption.text()

    assert choose(window, "ciplv_p").scale.label == "−log10 ciplv_p"
    assert head.test.currentText() == "ciplv_p"
    assert window.courses.content.shaded == pytest.approx((0, 1.301), abs=1e-3)


def test_the_shading_of_ciplv_ends_where_its_p_value_is_five_percent(open_window):
    window = open_window(heard(noise(6 * SFREQ, 4), FOUR, measures="ciplv,ciplv_p,plv_chance"))
    window.selection = [("C3", "O1")]
    scene = choose(window, "ciplv")
    value, p = scene.values[scene.selected[0]], scene.tests["ciplv_p"][scene.selected[0]]
    counts = np.linspace(2, 100, 5000)
    count = counts[np.argmin(np.abs(stats.beta.sf(value**2, 0.5, counts - 1) - p))]
    assert window.courses.content.shaded[1] == pytest.approx(stats.beta.isf(0.05, 0.5, count - 1) ** 0.5, abs=0.01)


@pytest.mark.parametrize("measures", ["plv", "plv,clean"])
def test_a_blink_is_marked_at_its_own_time_and_on_its_own_channel(open_window, measures):
    data = noise(14 * SFREQ, 4)
    for start in (6.0, 13.0):  # The second is still under way on the head.
        data[int(start * SFREQ) :][:100, 0] += 40 * data.std() * np.hanning(100)
    window = open_window(heard(data, FOUR, measures=measures, window=1))
    window.selection = [("Fp1", "C3"), ("C4", "O1")]
    scene = choose(window, "plv")
    spoilt = scene.times[scene.spoilt[:, 0] & (scene.times < -4)] + 14
    assert (spoilt.min(), spoilt.max()) == pytest.approx((5.3, 7.2), abs=0.45)
    assert not scene.spoilt[:, 1].any()
    assert [curve.bold for curve in window.courses.content.curves] == [True, False, True]
    assert colour(window.courses, 6.2 - 14, -0.07) == rgba(style.ARTEFACT) != colour(window.courses, 10 - 14, -0.07)
    (start, end), *others = (span for row in window.signals.rows for span in row.artefacts)
    assert (start < 13.2 - 14 < end, others, len(window.signals.rows[0].artefacts)) == (True, [], 1)
    assert scene.cap.states == {"Fp1": "artefact", "C3": "good", "C4": "good", "O1": "good"}
    for name, expected in (("Fp1", style.ARTEFACT), ("O1", style.GOOD)):
        assert colour(window.head, *scene.columns.layout.places[name]) == rgba(expected)


def test_a_real_gel_bridge_is_marked_and_never_the_strongest(open_window, data):
    model = heard(*recorded(data / "Subject00_1.edf", 19, 40))
    shorted, model.status.shorted = model.status.shorted, []
    window = open_window(model)
    assert window.selection == [("F4", "Fz")]  # Until the processor has seen enough to tell.

    model.status.shorted = shorted
    scene = choose(window, "plv")
    assert [scene.columns.label(column) for column in scene.bridged] == ["F4-Fz"]
    assert "F4-Fz" not in drawn(window)
    assert "-".join(window.selection[0]) == drawn(window)[0]
    assert "■ 2 bridged" in window.head.key.texts
    assert "■ Fz" in window.signals.labels
    cell = [scene.columns.index[name] + 0.5 for name in ("Fz", "F4")]
    assert colour(window.matrix, *cell) == pytest.approx(rgba(style.BRIDGED), abs=40)
    assert point(window.matrix, *cell).startswith("F4-Fz:  bridged,  plv ")


def test_a_montage_places_numbered_electrodes():
    names = [f"E{number}" for number in range(1, 33)]
    assert not CapLayout(names).placed
    settings = {"montage": "GSN-HydroCel-32", "pairs": "E1-E2"}
    layout = heard(noise(SFREQ, 32), names, **settings).tracks["plv"].columns.layout
    true = mne.channels.make_standard_montage("GSN-HydroCel-32").get_positions()["ch_pos"]
    places, truth = np.array([[layout.places[name], true[name][:2]] for name in layout.places]).swapaxes(0, 1)
    assert all(np.corrcoef(places[:, axis], truth[:, axis])[0, 1] > 0.95 for axis in (0, 1))
    assert next(iter(layout.regions.values())) == "frontal"


def test_channels_of_a_spatial_map_have_no_place_even_with_an_electrodes_name(open_window):
    data = noise(9 * SFREQ, 4)
    data[5 * SFREQ :][:100, 0] += 40 * data.std() * np.hanning(100)
    spatial = {"C3": {"C3": 1, "O1": -1}, "front": {"Fp1": 1}, "right": {"C4": 1}}
    window = open_window(heard(data, FOUR, spatial=spatial, window=1))
    window.selection = [("C3", "right"), ("C3", "front")]
    scene = choose(window, "plv")
    assert scene.columns.names == list(spatial)
    assert (scene.columns.places[:, 0] > 1.2).all()  # Beside the head.
    assert list(scene.columns.layout.places) == FOUR  # The cap can still be checked.
    assert scene.spoilt.any(axis=0).tolist() == [False, True]


def test_directed_measures_turn_about_their_own_centre(open_window):
    window = open_window(heard(lagged(), FOUR, measures="dpli,psi"))
    scene = choose(window, "dpli")
    assert (scene.scale.low, scene.scale.origin, scene.scale.high) == (0, 0.5, 1)
    assert point(window.matrix, 2.5, 1.5).startswith("C3-C4:  dpli 0.9")
    assert point(window.matrix, 1.5, 2.5).startswith("C4-C3:  dpli 0.0")
    low, high = window.courses.content.shaded
    assert 0 < low == pytest.approx(1 - high)
    assert drawn(window)[0] == "C3-C4"

    scene = choose(window, "psi")
    assert scene.scale.low == -scene.scale.high
    assert 0.2 < np.abs(scene.values).max() / scene.scale.high < 1.5


@pytest.mark.parametrize("unit", [1e-6, 1.0])
def test_power_has_a_bar_for_each_channel_in_decibels(open_window, unit):
    amplitudes = unit * np.array([1, 2, 10, 4])
    data = amplitudes * np.sin(2 * np.pi * 10 * np.arange(6 * SFREQ)[:, None] / SFREQ + np.arange(4))
    model = heard(data + 0.01 * unit * np.random.default_rng(0).normal(size=data.shape), FOUR, measures="plv,power")
    window = open_window(model)
    window.selection = [("C3", "O1")]
    scene = choose(window, "power")
    assert (window.bars.isVisible(), window.matrix.isVisible()) == (True, False)
    np.testing.assert_allclose(scene.values, 10 * np.log10(amplitudes**2 / 2), atol=0.5)
    inside, beyond = (colour(window.bars, scene.values[3] + step, 3.5) for step in (-0.3, 0.3))
    assert inside != beyond == rgba(style.BACKGROUND)
    assert 20 <= scene.scale.high - scene.scale.low <= 30
    click(window, window.bars, scene.scale.low + 1, 2.5)
    click(window, window.head, *scene.columns.places[1])
    assert [text.split()[0] for text in window.courses.legend.texts] == ["O1", "C4"]

    model.tracks["power"].rest = model.tracks["power"].history.newest / 2
    np.testing.assert_allclose(choose(window, "power").values, 3.01, atol=0.01)
    choose(window, "plv")
    assert window.selection == [("C3", "O1")]


def test_every_measure_can_be_drawn_on_a_scale_that_holds_it(open_window):
    """The values are made up, so that no estimator is compiled."""
    model = heard(lagged(), FOUR, measures="plv,power")
    models = {track.kind.per: track for track in model.tracks.values()}
    for name, kind in MEASURES.items():
        published = models[kind.per].published
        model.tracks[name] = track = MeasureTrack(type(published)(**vars(published) | {"measure": name}), "")
        values = np.linspace(*np.clip(kind.limits, -4, 4), len(track.columns.pairs) + 2)[1:-1]
        track.add(np.tile(values, (50, 1)), np.arange(50) / 20)
    window = open_window(just_heard(model))
    for name, kind in MEASURES.items():
        scene = choose(window, name)
        assert name in scene.scale.label
        assert scene.scale.low <= scene.values.min() < scene.values.max() <= scene.scale.high
        if kind.relative:
            assert (scene.scale.two_sided, scene.scale.origin, scene.chance) == (True, 0, None)
    assert (choose(window, "ciplv_z").scale.high, window.scene.chance[0]) == pytest.approx((4, 1.96), abs=1e-3)


def test_each_person_has_a_head_a_block_and_a_state(open_window):
    data = noise(8 * SFREQ, 8)
    data[:, 5] = data[:, 1] + 0.1 * data[:, 5]  # a.C3 and b.C3.
    data[:, 2] = data[:, 3] + 0.5 * data[:, 2]  # a.C4 and a.O1.
    model = heard(data, FOUR, people={"a": "A", "b": "B"}, measures="plv,plv_p")
    window = open_window(model)
    columns = choose(window, "plv").columns
    assert columns.names == [f"{person}.{name}" for person in "ab" for name in FOUR]
    assert columns.places[:4, 0].max() < 0 < columns.places[4:, 0].min()
    overall = window.overall.content.curves[0].values
    across = [columns.find((f"a.{one}", f"b.{other}")) for one in FOUR for other in FOUR]
    np.testing.assert_allclose(overall, model.tracks["plv"].history.read(across)[1].mean(axis=1), rtol=1e-5)
    assert (window.overall.isVisible(), np.isfinite(overall[-50:]).all()) == (True, True)
    assert drawn(window) == ["a.C3-b.C3"]
    window.head.between.click()
    window.selection = []
    click(window, window.head, *columns.path(window.head.lines[0])[4])
    assert window.selection == [("a.C3", "b.C3")]
    assert set(drawn(window)[:2]) == {"a.C3-b.C3", "a.C4-a.O1"}

    model.status.sources[1].state = STALLED
    scene = choose(window, "plv")
    assert (window.banner.word.text(), window.banner.troubles.text()) == ("LIVE", "b: stalled")
    assert (scene.cap.state("a.C3"), scene.cap.state("b.C3")) == ("good", "unknown")


@pytest.mark.parametrize("count", range(2, 9))
def test_heads_keep_clear_of_each_other(count):
    people = list("abcdefgh"[:count])
    layout = CapLayout([f"{person}.{name}" for person in people for name in ("Cz", "mystery")], people)
    centres = np.array(list(layout.centres.values()))
    distances = np.linalg.norm(centres[:, None] - centres, axis=2)[np.triu_indices(count, 1)]
    assert distances.min() > 1.999 * layout.radius
    np.testing.assert_allclose(layout.places["b.Cz"], layout.centres["b"], atol=0.05)


@pytest.mark.parametrize("test", ["ciplv_p", "ciplv_z"])
def test_the_head_joins_adjacent_windows_as_scipy_does_and_says_when_it_is_empty(open_window, test):
    model = heard(noise(45 * SFREQ, 4), FOUR, measures=["plv", test], window=4, rate=5)
    window = open_window(model)
    values = model.tracks[test].history.last(150)[::-20].astype(float)
    p = values if test == "ciplv_p" else 2 * stats.norm.sf(values)
    assert len(p) == 8
    np.testing.assert_allclose(window.scene.joined["ciplv_p"].p, stats.combine_pvalues(p).pvalue, rtol=1e-4)
    assert drawn(window) == []
    assert window.head.caption.text().startswith("No pair is surely coupled with a lag over the last 30 s. That is")
    model.status.state = STALLED
    window.redraw()
    assert "no pair has a value" in window.head.caption.text()


@pytest.mark.parametrize(("unit", "size", "words"), [("uV", 1, "µV"), ("volts", 1e-6, "µV"), ("counts", 1, "units")])
def test_the_eeg_is_to_scale_without_mains_and_a_wild_channel_keeps_to_its_row(open_window, unit, size, words):
    names, seconds = ["O1", "C4", "Fp1", "C3"], np.arange(12 * 500)[:, None] / 500
    data = 20 * np.sin(2 * np.pi * 10 * seconds + np.arange(4)) + 60_000
    data += 300 * np.sin(2 * np.pi * np.array([50, 60, 100, 120]) * seconds)
    data[:, 1] += 300 * noise(len(data), 1)[:, 0]
    data[-1000:-900, 3] = np.nan
    window = open_window(heard(size * data, names, 500, unit))
    signals, scene = window.signals, choose(window, "plv")
    assert [label.split()[-1] for label in signals.labels] == scene.columns.names == ["Fp1", "C3", "C4", "O1"]
    assert signals.scale.text() == f"100 {words} a row"
    front, holed, wild, back = (row.heights for row in signals.rows)
    assert 100 * np.sqrt(2) * np.array([front.std(), back.std()]) == pytest.approx(20, rel=0.02)
    assert (np.abs(wild).max(), np.isnan(holed).sum()) == (0.5, pytest.approx(25, abs=1))
    QTest.keyClick(window, Key.Key_Plus)
    window.redraw()
    assert signals.scale.text() == f"50 {words} a row"
    np.testing.assert_allclose(signals.rows[0].heights, 2 * front)


def test_the_spectrum_shows_the_selected_channels_rhythm_at_its_power(open_window):
    data = np.random.default_rng(0).normal(0, 5, (12 * SFREQ, 4))
    data[:, 3] += 20 * np.sin(2 * np.pi * 9.5 * np.arange(len(data)) / SFREQ)
    data[5 * SFREQ : 9 * SFREQ, 1] = np.nan  # What is missing from C3 does not count as silence.
    window = open_window(heard(data, FOUR))
    window.selection = [("C3", "O1")]
    QTest.keyClick(window, Key.Key_P)
    assert (window.spectrum.isVisible(), window.spectrum.legend.texts) == (True, ["C3", "O1"])
    frequencies, decibels, _ = window.spectrum.curves["O1"]
    assert frequencies[decibels.argmax()] == 9.5
    assert (10 ** (decibels / 10)).sum() * 0.5 == pytest.approx(20**2 / 2 + 25 * 39 / 125, rel=0.05)
    assert (10 ** (window.spectrum.curves["C3"][1] / 10)).mean() == pytest.approx(25 / 125, rel=0.2)
    window.selection = []
    window.redraw()
    assert window.spectrum.legend.texts == ["median"]


def test_noisy_electrodes_and_strong_mains_are_not_shown_as_good(open_window):
    data = noise(20 * SFREQ, 4)
    data[:, 0] += 100 * np.random.default_rng(1).normal(size=len(data))
    data[:, 2] += 300 * np.sin(2 * np.pi * 50 * np.arange(len(data)) / SFREQ)
    window = open_window(heard(data, FOUR))
    scene = choose(window, "plv")
    assert scene.cap.states == {"Fp1": "noisy", "C3": "good", "C4": "strong mains", "O1": "good"}
    assert window.head.key.texts == ["● 2 good", "◉ 0 artefact", "◆ 1 strong mains", "▲ 1 noisy"]
    assert colour(window.head, *scene.columns.layout.places["Fp1"]) == rgba(style.STATES["noisy"][1])
    assert "▲ Fp1" in window.signals.labels


def in_session(model):
    """With all that a run can add to the window."""
    about = {"direction": "up", "band": "alpha", "measure": "ciplv_z", "group": "front-back"}
    model = with_readout(model, FEEDBACK, FeedbackRow._fields, [[0.9, 0, 0.8, 1], [0.7, 0, 0.8, 0]] * 9, **about)
    model = with_readout(model, CLASSES, ["left", "right"], [[0.2, 0.8]] * 99, after_cue="1")
    model.score.update(model.readouts[CLASSES], [Marker(-3, "right"), Marker(-2, "left")])
    status, names = model.status, next(iter(model.tracks.values())).columns.names
    status.trained, status.blocked, status.blocked_by = [[names[0], names[-1]]], 0.25, dict.fromkeys(names[:4], 0.2)
    status.recording = RecordingStatus("rtsync-20250101-120000.xdf", 75.0)
    status.protocol = ProtocolStatus("feedback", "running", "train", "Train", 2, 5, 600, 100, "on")
    return model


def test_feedback_tells_what_blocks_it_and_marks_the_trained_pairs(open_window):
    window = open_window(in_session(heard(lagged(), FOUR)))
    choose(window, "plv")
    assert window.feedback.caption.text().splitlines() == [
        "Green: alpha ciplv_z of front-back above the threshold, 50% of valid time",
        "Blocked 25% of the time, by Fp1 20%, C3 20%, C4 20%, O1 20%",
    ]
    assert colour(window.matrix, 3.5, 0.5) == colour(window.matrix, 0.5, 3.5) == rgba("white")
    assert colour(window.matrix, 1.5, 0.5) != rgba("white")
    assert "┄ trained" in window.head.key.texts
    assert window.banner.recording.text() == "● RECORDING  1:15\nrtsync-20250101-120000.xdf"
    assert window.classes.caption.text().startswith("Cues: 1 of 2 correct (50%)")


@pytest.mark.parametrize(("file", "count"), [("Subject00_1.edf", 19), ("S003R03.edf", 64)])
def test_no_label_is_clipped_on_a_small_screen(open_window, data, file, count):
    model = in_session(heard(*recorded(data / file, count, 12), measures="plv,ciplv_p,power", window=4))
    window = open_window(model, Remote(0, -1))
    window.selection = list(window.scene.columns.pairs[:6])
    window.signals.spectrum.click()
    for measure in model.tracks:
        choose(window, measure)
        assert (window.width(), window.height(), clipped(window)) == (1340, 700, [])
    window.session.settings.click()
    spin(0)
    assert (window.session.dialog.height() < 700, clipped(window.session.dialog)) == (True, [])
    window.head.caption.resize(40, 0)
    assert clipped(window) == [window.head.caption.text()]


def test_a_real_heads_has_lines_most_of_the_time_only_with_the_evidence_of_many_windows(data):
    recent, latest = (real_heads(data / "Subject03_2.edf") > 0).mean(axis=0)
    assert recent > 0.5 > latest

"""What the views make of a real processor's frames. The model is filled by hand, so no test waits for LSL."""

import time
from xml.etree.ElementTree import Element

import mne
import numpy as np
import pytest
from scipy import stats

pytest.importorskip("PyQt5.QtWidgets", exc_type=ImportError)

from rtsync import Settings
from rtsync.live.outlets import Input
from rtsync.live.setup import Readouts, Setup
from rtsync.live.status import RUNNING, STALLED, SourceStatus, Status
from rtsync.measures import MEASURES
from rtsync.monitor.data.columns import Seating
from rtsync.monitor.data.eeg import Eeg, EegReader
from rtsync.monitor.data.state import MonitorState
from rtsync.monitor.data.tracks import MeasureTrack
from rtsync.monitor.views import style
from rtsync.montage.electrodes import Channel
from rtsync.simulate import Simulator
from rtsync.streams import StreamDescription
from tests.monitor.hands import Key, QTest, click, colour, point, rgba, spin
from tests.oracles import noise

SFREQ = 250
FOUR = ["Fp1", "C3", "C4", "O1"]


def heard(data, names, **settings):
    """A model that has heard all of ``data`` and its results, in which time then stands still."""
    settings, model = Settings(**settings), MonitorState()
    stream = StreamDescription("amp", "EEG", len(names), SFREQ, "float32", "", "", "", 0, Element("desc"))
    people = [person for person, _ in settings.people] or [""]
    inputs = [Input(stream, SFREQ, [Channel(name, "EEG") for name in names])] * len(people)
    setup, parts = Setup(settings, inputs, Readouts()), np.split(data, len(people), axis=1)
    model.tracks = {name: MeasureTrack(setup.outlets[name], "") for name in settings.measures}
    sources, readers = [], []
    for person, chosen in zip(people, setup.pipeline.selections, strict=True):
        sources.append(SourceStatus(person, RUNNING, name="amp", ch_names=list(chosen.names)))
        model.eegs[person] = Eeg(chosen.names, SFREQ)
        readers.append(EegReader(model.eegs[person], SFREQ, None, model.lock))
    for rows in np.array_split(np.arange(len(data)), len(data) // 100):
        for source, (part, reader) in enumerate(zip(parts, readers, strict=True)):
            reader.push(part[rows], rows[-1] / SFREQ)
            frames = setup.pipeline.push(part[rows], rows / SFREQ, source)
            for name, track in model.tracks.items() if len(frames) else ():
                track.add(frames[name].reshape(len(frames), -1), frames.times)
    health, designs = setup.pipeline.health(), setup.pipeline.designs
    model.status = Status(RUNNING, outlets=[""], sources=sources, bad_channels=health.bad_channels)
    model.status.shorted = health.shorted
    model.status.chance = {name: [one.levels[name][1] for one in designs] for name in designs[0].levels}
    model.status_heard = time.monotonic()
    return model.frozen()


def lagged(seconds=6):
    """C3 leads C4 by a fifth of an alpha cycle."""
    data = noise(seconds * SFREQ, 4)
    data[:, 2] = np.roll(data[:, 1], 5) + 0.1 * data[:, 2]
    return data


def choose(window, measure):
    window.tools.measure.setCurrentText(measure)
    window.redraw()
    window.redraw()
    spin(0)
    return window.scene


def drawn(window):
    return [window.scene.wiring.label(column) for column in window.head.drawing.lines]


def test_the_head_shows_the_lagged_test_where_plv_is_high_everywhere(open_window):
    simulator = Simulator(conduction=True, seed=1)
    window = open_window(heard(simulator.read(23 * SFREQ), simulator.ch_names, measures="plv,plv_p,ciplv_p", window=3))
    head, planted = window.head, {"-".join(pair) for pair in simulator.coupled}
    assert (head.mode.currentText(), head.test.currentText()) == ("significant", "ciplv_p")
    assert set(drawn(window)[:3]) == planted
    assert "-".join(window.selection[0]) in planted
    with_lag = len(drawn(window))
    QTest.keyClick(window, Key.Key_T)
    window.redraw()
    assert len(drawn(window)) > 3 * with_lag

    assert choose(window, "ciplv_p").scale.label == "−log10 ciplv_p"
    assert head.test.currentText() == "ciplv_p"
    assert window.courses.chance.getRegion() == pytest.approx((0, 1.301), abs=1e-3)


def test_the_shading_of_ciplv_ends_where_its_p_value_is_five_percent(open_window):
    window = open_window(heard(noise(6 * SFREQ, 4), FOUR, measures="ciplv,ciplv_p,plv_chance"))
    window.selection = [("C3", "O1")]
    scene = choose(window, "ciplv")
    value, p = scene.values[scene.selected[0]], scene.tests["ciplv_p"][scene.selected[0]]
    counts = np.linspace(2, 100, 5000)
    count = counts[np.argmin(np.abs(stats.beta.sf(value**2, 0.5, counts - 1) - p))]
    assert window.courses.chance.getRegion()[1] == pytest.approx(stats.beta.isf(0.05, 0.5, count - 1) ** 0.5, abs=0.01)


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
    assert [curve.isVisible() for curve in window.courses.faded[:2]] == [True, False]
    strip = window.courses.strip.boxes[0]
    assert strip.contains(6.2 - 14, strip.center().y())
    assert colour(window.courses, 6.2 - 14, strip.center().y()) == rgba(style.ARTEFACT)
    (box,) = window.signals.artefacts.boxes
    assert box.contains(13.2 - 14, 0)
    assert scene.cap.states == {"Fp1": "artefact", "C3": "good", "C4": "good", "O1": "good"}
    for name, expected in (("Fp1", style.ARTEFACT), ("O1", style.GOOD)):
        assert colour(window.head, *scene.wiring.seating.electrodes[name]) == rgba(expected)


def test_a_real_gel_bridge_is_marked_and_never_the_strongest(open_window, data):
    raw = mne.io.read_raw_edf(data / "Subject00_1.edf", verbose="error").crop(0, 40).load_data(verbose="error")
    samples = raw.resample(SFREQ, verbose="error").get_data()[:19].T * 1e6
    model = heard(samples, raw.ch_names[:19])
    shorted, model.status.shorted = model.status.shorted, []
    window = open_window(model)
    assert window.selection == [("F4", "Fz")]  # Until the processor has seen enough to tell.

    model.status.shorted = shorted
    scene = choose(window, "plv")
    assert [scene.wiring.label(column) for column in scene.bridged] == ["F4-Fz"]
    assert "F4-Fz" not in drawn(window)
    assert "-".join(window.selection[0]) == drawn(window)[0]
    assert window.head.key["bridged"].text() == "■ 2 bridged"
    assert "■ Fz" in window.signals.labels
    assert window.matrix.bridges.isVisible()
    cell = [scene.wiring.index[name] + 0.5 for name in ("Fz", "F4")]
    assert point(window.matrix, *cell).startswith("F4-Fz:  bridged,  plv ")


def test_a_montage_places_numbered_electrodes():
    names = [f"E{number}" for number in range(1, 33)]
    assert not Seating(names).outlined
    settings = {"montage": "GSN-HydroCel-32", "pairs": "E1-E2"}
    seating = heard(noise(SFREQ, 32), names, **settings).tracks["plv"].wiring.seating
    true = mne.channels.make_standard_montage("GSN-HydroCel-32").get_positions()["ch_pos"]
    places, truth = np.array([[seating.electrodes[name], true[name][:2]] for name in seating.electrodes]).swapaxes(0, 1)
    assert all(np.corrcoef(places[:, axis], truth[:, axis])[0, 1] > 0.95 for axis in (0, 1))
    assert next(iter(seating.regions.values())) == "frontal"


def test_channels_of_a_spatial_map_have_no_place_even_with_an_electrodes_name(open_window):
    data = noise(9 * SFREQ, 4)
    data[5 * SFREQ :][:100, 0] += 40 * data.std() * np.hanning(100)
    spatial = {"C3": {"C3": 1, "O1": -1}, "front": {"Fp1": 1}, "right": {"C4": 1}}
    window = open_window(heard(data, FOUR, spatial=spatial, window=1))
    window.selection = [("C3", "right"), ("C3", "front")]
    scene = choose(window, "plv")
    assert scene.wiring.names == list(spatial)
    assert (scene.wiring.places[:, 0] > 1.2).all()  # Beside the head.
    assert list(scene.wiring.seating.electrodes) == FOUR  # The cap can still be checked.
    assert scene.spoilt.any(axis=0).tolist() == [False, True]


def test_directed_measures_turn_about_their_own_centre(open_window):
    window = open_window(heard(lagged(), FOUR, measures="dpli,psi"))
    scene = choose(window, "dpli")
    assert (scene.scale.low, scene.scale.origin, scene.scale.high) == (0, 0.5, 1)
    assert point(window.matrix, 2.5, 1.5).startswith("C3-C4:  dpli 0.9")
    assert point(window.matrix, 1.5, 2.5).startswith("C4-C3:  dpli 0.0")
    low, high = window.courses.chance.getRegion()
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
    np.testing.assert_allclose(window.bars.bars.opts["x1"], 10 * np.log10(amplitudes**2 / 2), atol=0.5)
    assert 20 <= scene.scale.high - scene.scale.low <= 30
    click(window, window.bars, scene.scale.low + 1, 2.5)
    click(window, window.head, *scene.wiring.places[1])
    assert [label.text().split()[0] for label in window.courses.legend[:2]] == ["O1", "C4"]

    model.tracks["power"].baseline = model.tracks["power"].history.newest / 2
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
        values = np.linspace(*np.clip(kind.limits, -40, 40), len(track.wiring.pairs) + 2)[1:-1]
        track.add(np.tile(values, (50, 1)), np.arange(50) / 20)
    window = open_window(model)
    for name in MEASURES:
        scene = choose(window, name)
        assert name in scene.scale.label
        assert scene.scale.low <= scene.values.min() < scene.values.max() <= scene.scale.high


def test_each_person_has_a_head_a_block_and_a_state(open_window):
    data = noise(8 * SFREQ, 8)
    data[:, 5] = data[:, 1] + 0.1 * data[:, 5]  # a.C3 and b.C3.
    data[:, 2] = data[:, 3] + 0.5 * data[:, 2]  # a.C4 and a.O1.
    model = heard(data, FOUR, people={"a": "A", "b": "B"}, measures="plv,plv_p")
    window = open_window(model)
    wiring = choose(window, "plv").wiring
    assert wiring.names == [f"{person}.{name}" for person in "ab" for name in FOUR]
    assert wiring.places[:4, 0].max() < 0 < wiring.places[4:, 0].min()
    assert window.matrix.blocks.getData()[0].tolist() == [0, 8, 4, 4]
    assert drawn(window) == ["a.C3-b.C3"]
    window.head.between.click()
    window.selection = []
    click(window, window.head, *wiring.path(window.head.drawing.lines[0])[4])
    assert window.selection == [("a.C3", "b.C3")]
    assert drawn(window)[:2] == ["a.C3-b.C3", "a.C4-a.O1"]

    model.status.sources[1].state = STALLED
    scene = choose(window, "plv")
    assert (window.banner.word.text(), window.banner.troubles.text()) == ("LIVE", "b: stalled")
    assert (scene.cap.state("a.C3"), scene.cap.state("b.C3")) == ("good", "unknown")


@pytest.mark.parametrize("count", range(2, 9))
def test_heads_keep_clear_of_each_other(count):
    people = list("abcdefgh"[:count])
    seating = Seating([f"{person}.{name}" for person in people for name in ("Cz", "mystery")], people)
    centres = np.array(list(seating.centres.values()))
    distances = np.linalg.norm(centres[:, None] - centres, axis=2)[np.triu_indices(count, 1)]
    assert distances.min() > 1.999 * seating.radius
    np.testing.assert_allclose(seating.electrodes["b.Cz"], seating.centres["b"], atol=0.05)

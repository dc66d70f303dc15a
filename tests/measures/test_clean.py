import numpy as np
import pytest
from scipy import signal

import rtsync
from rtsync.dsp.artefacts import ArtefactFinder
from tests.oracles import names, noise, pink, read_edf, rhythm, run
from tools.validation.heads import marked_share, openbci_marks, unmarked_share

AT = 15.0


def with_artefact(kind="blink", sfreq=250, seconds=25):
    """Three channels of EEG, with an artefact in the first that is centred on ``AT``."""
    eeg, times = pink(sfreq * seconds, 3), np.arange(sfreq * seconds) / sfreq - AT
    hiss = signal.sosfilt(signal.butter(4, 25, "high", fs=sfreq, output="sos"), noise(len(eeg), 1, seed=1)[:, 0])
    eeg[:, 0] += {
        "blink": 150 * np.cos(np.pi * times / 0.3) ** 2 * (np.abs(times) < 0.15),
        "muscle": 40 * hiss / hiss.std() * (np.abs(times) < 0.25),
        "jolt": 300.0 * (times > 0),
    }[kind]
    return eeg


@pytest.mark.parametrize("kind", ["blink", "muscle", "jolt"])
@pytest.mark.parametrize(("sfreq", "filter_"), [(128, "linear"), (250, "minimum"), (1000, "linear")])
def test_an_artefact_lowers_its_own_pairs_in_time_with_each_band(kind, sfreq, filter_):
    settings = {"bands": "delta,alpha", "band_windows": {"delta": 4}, "filter": filter_, "measures": "clean,plv"}
    proc, frames = run(with_artefact(kind, sfreq), sfreq, **settings)
    np.testing.assert_array_equal(np.isnan(frames["clean"]), np.isnan(frames["plv"]))
    assert np.nanmin(frames["clean"][:, :, 2]) == 1
    for band, window in enumerate([4, 2]):
        spoilt = np.nan_to_num(1 - frames["clean"][:, band, 0])
        assert 0.3 < spoilt.max() * window < 1.2
        assert np.average(frames.times - proc.delays["plv"][band], weights=spoilt) == pytest.approx(AT, abs=0.15)


def test_the_share_is_that_of_either_channel():
    eeg = with_artefact()
    eeg[:, 1] = np.roll(eeg[:, 0], 300)
    spoilt = np.nanmax(1 - run(eeg, 250, measures="clean", window=4)[1]["clean"][:, 0], axis=0)
    assert spoilt[0] == pytest.approx(spoilt[1] + spoilt[2], abs=0.02)


def test_units_offsets_mains_and_chunks_change_nothing():
    eeg, settings = with_artefact(), rtsync.Settings(measures="clean,plv", reject=0.1)
    whole = rtsync.Processor(250, names(3), settings).push(eeg)
    proc = rtsync.Processor(250, names(3), settings)
    pieces = rtsync.Frames.concatenate([proc.push(piece) for piece in np.array_split(eeg, 211)])
    for measure in whole.measures:
        np.testing.assert_array_equal(pieces[measure], whole[measure])
    times = np.arange(len(eeg))[:, None] / 250
    hum = 500 * np.sin(2 * np.pi * 50.05 * times) * (1 + times / 10)
    other = rtsync.Processor(250, names(3), settings).push(1e-6 * (eeg + 40_000 + 20 * times + hum))
    np.testing.assert_allclose(other["clean"], whole["clean"], atol=0.03)


def test_lost_packets_and_a_burst_of_alpha_are_no_artefacts():
    eeg, times = pink(10_000, 3), np.arange(10_000) / 250
    eeg += 60 * rhythm(10_000, 3, 250) * np.clip(times - 20, 0, 1)[:, None] + 100 * np.sin(100 * np.pi * times)[:, None]
    for start in range(2000, 10_000, 700):
        eeg[start : start + 6] = np.nan
    assert np.nanmin(run(eeg, 250, measures="clean")[1]["clean"]) == 1


@pytest.mark.parametrize("share", [0, 0.1, 0.9])
def test_reject_makes_spoilt_values_nan_and_leaves_the_others(share):
    eeg, measures = with_artefact(), ["clean", "plv", "ciplv_p", "power", "msc"]
    plain, frames = (run(eeg, 250, measures=measures, reject=reject)[1] for reject in (None, share))
    spoilt = plain["clean"] < 1 - share - 1e-6
    assert spoilt.any() == (share < 0.5)
    np.testing.assert_array_equal(frames["clean"], plain["clean"])
    for measure in ("plv", "ciplv_p"):
        np.testing.assert_array_equal(frames[measure], np.where(spoilt, np.nan, plain[measure]))
    np.testing.assert_array_equal(np.isnan(frames["power"][:, 0, 0]), np.isnan(frames["plv"][:, 0, 0]))
    np.testing.assert_array_equal(frames["power"][:, 0, 1:], plain["power"][:, 0, 1:])
    if spoilt.any():
        rejected = np.isnan(frames["msc"][:, 0, 0]) & ~np.isnan(plain["msc"][:, 0, 0])
        assert np.mean(frames.times[rejected] - frames.delays["msc"][0]) == pytest.approx(AT, abs=0.15)


def test_an_artefact_in_the_reference_spoils_every_pair():
    clean = run(with_artefact(), 250, measures="clean", reference="ch0")[1]["clean", "alpha", "ch1", "ch2"]
    assert np.nanmin(clean) < 0.9


def test_the_finder_marks_the_same_moments_by_itself():
    finder, eeg = ArtefactFinder(250, 3), with_artefact()
    marked = np.vstack([finder.push(piece) for piece in np.array_split(eeg, 97)])
    assert marked.shape == eeg.shape
    assert not marked[:, 1:].any()
    assert np.flatnonzero(marked[:, 0]).mean() / 250 - finder.delay == pytest.approx(AT, abs=0.15)


def test_real_recordings(data):
    for kind in ("blink", "muscle"):
        assert marked_share(read_edf(data / "Subject00_1.edf"), kind) >= 0.9
    assert unmarked_share(data / "Subject01_1.edf") >= 0.85
    assert unmarked_share(data / "S001R02.edf") >= 0.95
    assert max(openbci_marks(data).values()) < 0.9

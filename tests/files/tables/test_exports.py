"""Tables in the shapes that devices save, and tables with events, other sensors and stamps taken in packets."""

import gzip
import logging
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest

import rtsync
from rtsync import Settings
from rtsync.files.formats import open_recording
from rtsync.files.summary import summarise
from rtsync.files.tables import cells
from rtsync.montage.channels import select_channels
from tests.oracles import noise

UNIX = 1_700_000_000
MUSE = ["TP9", "AF7", "AF8", "TP10"]
EMOTIV = ["AF3", "T7", "Pz", "T8", "AF4"]


def signal(n_samples, n_channels):
    return (20 * noise(n_samples, n_channels)).round(2)


def write(path, rows, separator=","):
    path.write_text("".join((row if isinstance(row, str) else separator.join(map(str, row))) + "\n" for row in rows))
    return path


def read(path, **values):
    """The rate, the names and the samples of the EEG, their times and the markers."""
    settings = Settings(**values)
    recording = open_recording(path, settings)
    selection, blocks = select_channels(recording.channels, settings), list(recording.blocks())
    data = np.vstack([block.data for block in blocks])[:, selection.indices]
    assert len(data) <= recording.most_samples <= 1.03 * len(data) + 5
    counted = blocks[0].stamps is None
    times = np.arange(len(data)) / recording.sfreq if counted else np.concatenate([block.stamps for block in blocks])
    return recording.sfreq, list(selection.names), data, times, [m[:2] for block in blocks for m in block.markers]


def date(seconds, form="%Y-%m-%d %H:%M:%S.%f"):
    return (datetime(2024, 1, 15, 23, 59, 55) + timedelta(seconds=seconds)).strftime(form).removesuffix("000")


def arrivals(n_samples, sfreq, size, rng, jitter=0.004):
    """Each sample's stamp, taken when its packet arrived."""
    ends = np.arange(size - 1, n_samples + size, size) / sfreq
    return np.repeat(np.maximum.accumulate(ends + rng.exponential(jitter, len(ends))), size)[:n_samples]


def mind_monitor(data, sfreq):
    bands = [f"{band}_{site}" for band in ("Delta", "Alpha") for site in MUSE]
    header = ["TimeStamp", *bands, *(f"RAW_{site}" for site in MUSE), "AUX_RIGHT", "HeadBandOn", "Battery", "Elements"]
    stamps = arrivals(len(data), sfreq, 12 if sfreq > 1 else 1, np.random.default_rng(0)).round(3)
    rows = [[date(stamp), *[0.5] * 8, *row, 800, 1, 80] for stamp, row in zip(stamps, data, strict=True)]
    for place in (len(data) // 2, 0):
        rows.insert(place, [date(int(stamps[place]))[:19], *[""] * 15, "/muse/elements/blink"])
    return [header, *rows]


def dsi(data, sfreq):
    header = ["Time", "P3", "C3", "CM", "Fz", "X1", "O1", "Trigger", "Time_Offset", "ADC_Sequence", "Comments"]
    rows = [[f"{n / sfreq:.4f}", *row[:2], 5, row[2], 7, row[3], 0, 6 * n, n % 256, ""] for n, row in enumerate(data)]
    rows[0][-1], rows[900][-1], rows[901][-2] = "Recording begins", "eyes, then jaw", "lost"
    return ["# Mains_Frequency_(Hz) =,60,,", f"# Sample_Frequency_(Hz) =,{sfreq},,", header, *rows]


def emotiv_testbench(data, sfreq):
    labels = f"COUNTER INTERPOLATED {' '.join(EMOTIV)} RAW_CQ MARKER TIME_STAMP_s TIME_STAMP_ms CQ_AF3"
    rows = [[n % 129, 0, *row, 500, 0, n // sfreq, n % sfreq * 1000 // sfreq, 4] for n, row in enumerate(data)]
    return [f"title:a, recorded:15.01.24 09.30.00, sampling:{sfreq}, subject:, labels:{labels}, chan:12", *rows]


def emotiv_pro(data, sfreq):
    header = [
        "Timestamp",
        "EEG.Counter",
        *(f"EEG.{site}" for site in EMOTIV),
        "EEG.RawCq",
        "MarkerIndex",
        "POW.T7.Theta",
    ]
    rows = [[f"{UNIX + n / sfreq:.6f}", n, *row, 500, "", "" if n % 16 else 1.5] for n, row in enumerate(data)]
    return [f"title:a, start timestamp:{UNIX}.0, sampling rate:eeg_{sfreq};mot_32, samples:9", header, *rows]


def interleaved(data, sfreq):
    rows = [["timestamps", *(f"eeg_{n}" for n in range(1, 6)), "acc_1", "acc_2", "ppg_1"]]
    for n, row in enumerate(data):
        rows.append([f"{UNIX + n / sfreq:.6f}", *row, "nan", "", "", ""])
        rows += [[f"{UNIX + n / sfreq + 0.001:.6f}", *[""] * 5, 0.1, 0.9, ""]] * (n % 5 == 0)
        rows += [[f"{UNIX + n / sfreq + 0.002:.6f}", *[""] * 7, 98_000]] * (n % 4 == 0)
    return rows


def brainflow(data, sfreq):
    return [[f"{2 * n % 256}.0", *row, *[0.0] * 13, f"{UNIX + n / sfreq:.6f}", 0.0] for n, row in enumerate(data)]


def brainflow_unicorn(data, sfreq):
    rows = [[*row, *[0.5] * 7, n, 1, f"{UNIX + n / sfreq:.6f}", 0] for n, row in enumerate(data)]
    return [range(19), *rows]  # As pandas saves it.


def cykit(data, sfreq):
    return [emotiv_testbench(data, sfreq)[0], *([n % 128, 16, *row] for n, row in enumerate(data))]


def muselab(data, sfreq):
    rows = []
    for n, row in enumerate(data):
        rows.append([f"{UNIX + n / sfreq:.6f}", " /muse/eeg", *row, 800.5])
        rows += [[rows[-1][0], " /muse/acc", 1.5, 2.5, 3.5]] * (n % 4 == 0)
        rows += [[rows[-1][0], " /muse/elements/alpha_absolute", 1.5, 2.5, 3.5, 4.5]] * (n % 22 == 0)
    return rows


def physionet(data, sfreq):
    rows = ([f"'0:{n / sfreq:06.3f}'", *row] for n, row in enumerate(data))
    return ["'Elapsed time','C3..','C4..'", "'hh:mm:ss.mmm','uV','uV'", *rows]


def three_clocks(data, sfreq):
    rows = ([n, UNIX + n // sfreq, f"{45_000 + n / sfreq / 86_400:.11f}", *row] for n, row in enumerate(data))
    return ["timepoint,time,Excel time,C3,C4", *rows]


def ticks(data, sfreq):
    return ["time,C3,C4", *([6384 * 10**14 + n * 10**7 // sfreq, *row] for n, row in enumerate(data))]


def unicorn(data, sfreq):
    header = [*(f"EEG {n}" for n in range(1, 9)), "Gyroscope X", "Counter", "Validation Indicator", "DeltaTime"]
    return [header, *([*row, 0.1, n, 1, 4 + n % 3] for n, row in enumerate(data))]


def openvibe(data, sfreq):
    rows = [[f"{n / sfreq:.6f}", n // 32, *row, "", "", ""] for n, row in enumerate(data)]
    rows[512][-3:] = ["768:786", "1.0:1.0", "0:0"]
    return [[f"Time:{sfreq}Hz", "Epoch", "C3", "C4", "Event Id", "Event Date", "Event Duration"], *rows]


def eeglab(data, sfreq):
    return [
        ["", *(np.arange(len(data)) * 1000 / sfreq)],
        *([name, *row] for name, row in zip(MUSE, data.T, strict=True)),
    ]


def dated(data, sfreq):
    stamps = (date(n / sfreq, "%d/%m/%Y %I:%M:%S.%f %p") for n in range(len(data)))
    return [["when", "C3", "C4"], *([stamp, *row] for stamp, row in zip(stamps, data, strict=True))]


EXPORTS = [
    (mind_monitor, 256, MUSE, 2),
    (dsi, 300, ["P3", "C3", "Fz", "O1"], 0),
    (emotiv_testbench, 128, EMOTIV, 0),
    (emotiv_pro, 128, EMOTIV, 0),
    (interleaved, 256, [f"eeg_{n}" for n in range(1, 5)], 0),
    (brainflow, 125, [f"Ch{n}" for n in range(1, 17)], 0),
    (unicorn, 250, [f"EEG {n}" for n in range(1, 9)], 0),
    (openvibe, 512, ["C3", "C4"], 2),
    (eeglab, 128, MUSE, 0),
    (brainflow_unicorn, 250, [f"Ch{n}" for n in range(8)], 0),
    (cykit, 128, EMOTIV, 0),
    (muselab, 220, [f"Ch{n}" for n in range(2, 6)], 0),
    (physionet, 200, ["C3", "C4"], 0),
    (three_clocks, 250, ["C3", "C4"], 0),
    (ticks, 250, ["C3", "C4"], 0),
    (dated, 200, ["C3", "C4"], 0),
]


@pytest.mark.parametrize(("export", "sfreq", "names", "n_markers"), EXPORTS)
def test_an_export_is_read_with_no_flag_and_no_warning(export, sfreq, names, n_markers, tmp_path, caplog):
    data = signal(6 * sfreq, len(names))
    path = write(tmp_path / "a.csv", export(data, sfreq))
    found = read(path)
    assert found[:2] == (sfreq, names)
    np.testing.assert_array_equal(found[2], data)
    np.testing.assert_allclose(np.diff(found[3]), 1 / sfreq, atol=2e-4)
    assert len(found[4]) == n_markers
    assert np.isfinite(rtsync.analyze(path)["plv"][-1]).all()
    assert "WARNING" not in caplog.text


def test_an_event_in_whole_seconds_keeps_its_place(tmp_path):
    *_, times, markers = read(write(tmp_path / "a.csv", mind_monitor(signal(1700, 4), 256)))
    assert markers == [(times[0], "/muse/elements/blink"), (times[850], "/muse/elements/blink")]


def test_a_row_a_second_is_too_slow(tmp_path):
    with pytest.raises(ValueError, match="a row every 1 s.*too slow for EEG: in Mind Monitor"):
        read(write(tmp_path / "a.csv", mind_monitor(signal(60, 4), 1)))
    with pytest.raises(ValueError, match="too slow for EEG: record every sample"):
        read(write(tmp_path / "a.csv", [["time", "C3", "C4"], *([UNIX + n, 1.5, n] for n in range(60))]))


def test_a_wrong_rate_is_noticed_in_a_file_without_a_header(tmp_path, caplog):
    rtsync.analyze(
        write(tmp_path / "a.csv", brainflow(signal(1500, 16), 125), "\t"), Settings(sfreq=250, channels="1-16")
    )
    assert "--sfreq 125" in caplog.text


@pytest.mark.parametrize("with_info", [True, False])
def test_enobio(with_info, tmp_path):
    data = signal(1000, 8)
    rows = [
        [*np.rint(1000 * row).astype(int), 9, 9, 9800, 5 * (n == 7), 1000 * UNIX + 2 * n] for n, row in enumerate(data)
    ]
    names = ["C3", "C4", "P3", "P4", "O1", "O2", "Fz", "Cz"] if with_info else [f"Ch{n}" for n in range(8)]
    if with_info:
        montage = [f"\tChannel {n}: {name}" for n, name in enumerate(names, 1)]
        rates = ["EEG sampling rate: 500 Samples/second", "Accelerometer sampling rate: 100 Samples/second"]
        write(tmp_path / "a.info", ["Total number of channels: 11", "Number of EEG channels: 8", *rates, *montage])
    found = read(write(tmp_path / "a.easy", rows, "\t"))
    assert (*found[:2], found[4]) == (500, names, [(pytest.approx(UNIX + 0.014, abs=1e-6), "5")])
    np.testing.assert_allclose(found[2], data)


def test_a_starstim_has_columns_for_the_electrodes_that_stimulate(tmp_path):
    data = signal(600, 8)
    rows = [[*np.rint(1000 * row).astype(int), 0, 1000 * UNIX + 2 * n] for n, row in enumerate(data)]
    kinds = {"C3": "Stimulation Anodal", "C4": "Return"}
    sites = ["F3", "C3", "F4", "C4", "P3", "P4", "O1", "O2"]
    listed = [f"Channel {n}: \n Position: {s}\n Type: {kinds.get(s, 'EEG Recording')}" for n, s in enumerate(sites, 1)]
    rates = ["EEG sampling rate: 500 Samples/second", "Effective EEG sampling rate: 471.2 Samples/second"]
    write(tmp_path / "a.info", ["Number of EEG channels: 6", *rates, *listed])
    found = read(write(tmp_path / "a.easy", rows, "\t"))
    assert found[:2] == (500, ["F3", "F4", "P3", "P4", "O1", "O2"])
    np.testing.assert_allclose(found[2], data[:, [0, 2, 4, 5, 6, 7]])


def test_whole_numbers_in_the_first_column_do_not_make_a_brainflow_file(tmp_path):
    rows = [[*np.rint(row).astype(int), 9, 0, 1000 * UNIX + 2 * n] for n, row in enumerate(signal(400, 20))]
    assert len(read(write(tmp_path / "a.easy", rows, "\t"))[1]) == 20


@pytest.mark.parametrize("count", [4, 16])
def test_an_unknown_table_without_a_header_is_refused_with_its_likely_channels(count, tmp_path):
    rows = [[n % 256, *row, f"{UNIX + n / 256:.4f}", 0] for n, row in enumerate(signal(600, count))]
    with pytest.raises(ValueError, match=f"256 Hz.*--channels 1-{count}$"):
        read(write(tmp_path / "a.csv", rows))


@pytest.mark.parametrize(
    ("size", "jitter", "work", "tick"),
    [(12, 0.012, 0.0015, 0.001), (12, 0.01, 0.002, 0.001), (1, 0.02, 0.0002, 0.001), (4, 0.001, 0, 0.0156)],
)
def test_stamps_of_a_slow_program_or_a_coarse_clock_give_the_rate_and_no_gap(size, jitter, work, tick, tmp_path):
    """Each sample takes ``work`` seconds to write, so the stamps inside a packet look like those of a higher rate."""
    busy = work * np.arange(6000)
    stamps = np.maximum.accumulate(arrivals(6000, 256, size, np.random.default_rng(0), jitter) - busy) + busy
    rows = [[f"{tick * (stamp // tick):.3f}", 1.5, 2.5] for stamp in stamps]
    recording = open_recording(write(tmp_path / "a.csv", ["time,C3,C4", *rows]), Settings())
    assert (recording.sfreq, summarise(recording).gaps) == (256, [])


def test_a_table_in_an_archive(tmp_path):
    data = signal(600, 4)
    text = write(tmp_path / "a.csv", mind_monitor(data, 256)).read_bytes()
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(text))
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("__MACOSX/._a.csv", "readme.txt", "folder/a.csv"):
            archive.writestr(name, text)
    for name in ("a.csv.gz", "a.zip"):
        np.testing.assert_array_equal(read(tmp_path / name)[2], data)
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("b.csv", text)
    with pytest.raises(ValueError, match="holds folder/a.csv, b.csv, and not one table"):
        read(tmp_path / "a.zip")
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(text)[:-900])
    with pytest.raises(ValueError, match="cannot unpack"):
        read(tmp_path / "a.csv.gz")


def test_flags_overrule_a_header_and_a_clock(tmp_path):
    data = signal(600, 2)
    rows = [[n / 250, 5 + n / 100, *row] for n, row in enumerate(data)]
    path = write(tmp_path / "a.csv", ["stamp,time,left,rear,right", *rows])
    with pytest.raises(ValueError, match="5 names.*--header-line 0"):
        read(path)
    for flags in ({"header_line": 0, "channels": "2-3"}, {"channels": "2-3"}, {"labels": "n,id,C3,C4"}):
        np.testing.assert_array_equal(read(path, sfreq=250, **flags)[2], data)
    assert read(path, header_line=0, labels="time,id,C3,C4")[:2] == (250, ["C3", "C4"])
    path = write(tmp_path / "a.csv", ["stamp,time,1,2", "these,are,my,notes", *rows])
    assert read(path, header_line=1)[:2] == (100, ["1", "2"])
    assert read(path, header_line=1, time_column="Stamp")[0] == read(path, header_line=1, time_column=0)[0] == 250
    assert read(path, header_line=1, time_column="none", sfreq=50)[3][1] == 0.02
    with pytest.raises(ValueError, match="did you mean 'stamp'"):
        read(path, header_line=1, time_column="stmp")


@pytest.mark.parametrize(("name", "seconds"), [("Time (min)", 60), ("time_hours", 3600), ("timeMicros", 1e-6)])
def test_the_time_column_is_in_the_unit_that_it_states(name, seconds, tmp_path):
    rows = [[name, "C3", "C4"], *([n / 250 / seconds, *row] for n, row in enumerate(signal(600, 2)))]
    sfreq, _, _, times, _ = read(write(tmp_path / "a.csv", rows))
    assert (sfreq, times[-1]) == (250, pytest.approx(599 / 250))


def test_a_comma_inside_brackets_is_part_of_the_name(tmp_path):
    rows = [["C3", "MARKERS['rest','task']", "C4"], *([a, 0, b] for a, b in signal(50, 2))]
    assert read(write(tmp_path / "a.csv", rows), sfreq=128)[1] == ["C3", "C4"]


def test_too_many_columns_are_refused_from_the_header(tmp_path):
    path = write(tmp_path / "a.csv", [[f"ch{n}" for n in range(5000)], *[[1.5] * 5000] * 20, "no,row,at,1,2"])
    with pytest.raises(ValueError, match="5000 columns of EEG, above the limit"):
        open_recording(path, Settings(sfreq=250))


def test_rows_that_are_channels_without_names_are_refused_as_such(tmp_path):
    with pytest.raises(ValueError, match="rows of 20000 cells, so each seems to be a channel"):
        open_recording(write(tmp_path / "a.csv", signal(20_000, 2).T), Settings(sfreq=250))


def test_a_row_without_eeg_is_a_lost_sample_only_if_there_is_room_for_one(tmp_path):
    data = signal(600, 2)
    data[300:303] = np.nan
    rows = [[f"{n / 250:.3f}", *("" if np.isnan(v) else v for v in row), 80] for n, row in enumerate(data)]
    rows.insert(100, ["0.398", "", "", 79])
    np.testing.assert_array_equal(read(write(tmp_path / "a.csv", [["time", "C3", "C4", "battery"], *rows]))[2], data)


@pytest.mark.parametrize(("size", "jitter"), [(12, 0.003), (12, 0.015), (120, 0.02), (250, 0.01)])
def test_lost_packets_are_found_and_leave_the_rate_alone(size, jitter, tmp_path):
    stamps = arrivals(12_000, 250, size, np.random.default_rng(size), jitter)
    stamps = np.delete(stamps, np.r_[3000 : 3000 + 3 * size, 6000 : 6000 + 5 * size])
    rows = [[f"{stamp:.4f}", *row] for stamp, row in zip(stamps, signal(len(stamps), 2), strict=True)]
    recording = open_recording(write(tmp_path / "a.csv", [["time", "C3", "C4"], *rows]), Settings())
    gaps = summarise(recording).gaps
    assert recording.sfreq == 250
    np.testing.assert_allclose(gaps, [(12, 3 * size / 250), (24, 5 * size / 250)], atol=3 * jitter)


@pytest.mark.parametrize("share", [0.03, 0.1, 0.2])
def test_packets_that_are_often_lost_and_late_leave_the_rate_alone(share, tmp_path):
    rng = np.random.default_rng(0)
    stamps = arrivals(12_000, 256, 12, rng, 0.01)[np.repeat(rng.random(1000) > share, 12)]
    assert read(write(tmp_path / "a.csv", ["time,C3,C4", *([f"{stamp:.3f}", 1.5, 2.5] for stamp in stamps)]))[0] == 256


@pytest.mark.parametrize(("lost", "form"), [(1, "{:.6f}"), (1, "{:.3f}"), (12, "{:.3f}")])
def test_frequent_losses_leave_the_rate_alone(lost, form, tmp_path):
    kept = np.flatnonzero(np.repeat(np.random.default_rng(0).random(6000 // lost) > 0.05, lost))
    rows = [[form.format(UNIX + n / 256), *row] for n, row in zip(kept, signal(len(kept), 2), strict=True)]
    assert read(write(tmp_path / "a.csv", [["time", "C3", "C4"], *rows]))[0] == 256


@pytest.mark.parametrize("form", ["%d %b %Y %H:%M:%S.%f", "%M:%S.%f"])
def test_other_spellings_of_the_time_run_on_over_midnight(form, tmp_path):
    rows = [[date(n / 200, form), *row] for n, row in enumerate(signal(1200, 2))]
    times = read(write(tmp_path / "a.csv", [["time", "C3", "C4"], *rows, ["Total", 5, 7]]))[3]
    np.testing.assert_allclose(times - times[0], np.arange(1200) / 200, atol=1e-6)


def test_events_of_any_length_are_no_header_and_no_gap(tmp_path):
    data = signal(600, 2)
    rows = [[f"{n / 250:.3f}", *row] for n, row in enumerate(data)]
    rows[300:300] = [["1.199", "blink"], ["time", "C3", "C4"], ["Second block"]]
    *_, values, times, markers = read(write(tmp_path / "a.csv", [["time", "C3", "C4"], ["", "cue", "left"], *rows]))
    np.testing.assert_array_equal(values, data)
    assert markers == [(0, "cue left"), (1.199, "blink"), (times[300], "Second block")]


def test_values_settle_what_the_labels_leave_in_doubt(tmp_path, caplog):
    rows = [[*row, n % 128, 40 + n // 128, 1] for n, row in enumerate(signal(300, 2))]
    assert read(write(tmp_path / "a.csv", [["Fp1", "Fp2", "seq", "calm", "ok"], *rows]), sfreq=128)[1] == ["Fp1", "Fp2"]
    assert "WARNING" not in caplog.text


def test_an_input_that_starts_late_is_kept_and_one_that_stays_empty_is_not(tmp_path):
    rows = [[a, b, c if n > 400 else "", "", ""] for n, (a, b, c) in enumerate(signal(600, 3))]
    path = write(tmp_path / "a.csv", [["ch1", "ch2", "ch3", "ch4", "Cz"], *rows])
    assert read(path, sfreq=128)[1] == ["ch1", "ch2", "ch3", "Cz"]


def test_trials_with_long_pauses_are_no_packets(tmp_path):
    rows = [[f"{n / 250 + 30 * (n // 500):.3f}", *row] for n, row in enumerate(signal(5000, 2))]
    assert read(write(tmp_path / "a.csv", [["time", "C3", "C4"], *rows]))[0] == 250


@pytest.mark.parametrize("seed", range(30))
def test_a_known_signal_is_read_back_whatever_surrounds_it(seed, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(cells, "_BLOCK_CELLS", 100_000 if seed % 2 else 15_000)
    caplog.set_level(logging.WARNING)
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    sfreq, size, (separator, decimal) = (
        pick(128, 220, 250, 256),
        pick(1, 1, 6, 12, 40, 120),
        pick(*zip(",;;\t|", "..,,.", strict=True)),
    )
    names = rng.choice(
        ["Fp1", "F8", "C3", "Cz", "AFF5h", "T5", "O2", "CB1"], rng.integers(3, 7), replace=False
    ).tolist()
    data = signal(12 * sfreq, len(names))
    data[rng.integers(len(data), size=3), rng.integers(len(names), size=3)] = np.nan
    true = np.arange(len(data)) / sfreq
    stamps = (
        true if size == 1 else arrivals(len(data), sfreq, size, rng) + pick(0, 1e-5) * (np.arange(len(data)) % size)
    )
    clock = pick(
        "{:.5f}".format, lambda t: f"{UNIX + t:.5f}", lambda t: f"{1000 * (UNIX + t):.0f}", lambda t: date(round(t, 3))
    )
    extras = {
        "Counter": lambda n: n % 256,
        f"Alpha_{names[0]}": lambda n: 0.25,
        "Wobble": lambda n: "overflow" if n % 997 == 5 else n % 7,
        "state": lambda n: "rest",
        "Remark": lambda n: "moved" * (n % 1100 == 0),
    }
    extras = {str(key): extras[key] for key in rng.choice(list(extras), rng.integers(3), replace=False)}
    header = rng.permutation(["time", "Event", "acc_x", *names, *extras]).tolist()
    event_at = {int(n): f"cue {n}" for n in rng.integers(len(data), size=4)} | pick({}, {0: "start"})
    own_rows, sensor_every = pick(True, False), pick(3, 50, 10**6)

    def row(**values):
        texts = (str(values.get(name, "")).replace("nan", "") for name in header)
        return [text.replace(".", decimal) for text in texts]

    rows = [*pick([], ["Session 3"], ["# exported"]), header]
    for n, stamp in enumerate(stamps):
        if own_rows and n in event_at:
            rows.append(row(time=clock(stamp), Event=event_at[n]))
        others = {name: make(n) for name, make in extras.items()} | {"Event": "" if own_rows else event_at.get(n, "")}
        rows.append(row(time=clock(stamp), **dict(zip(names, data[n], strict=True)), **others))
        if n % sensor_every == 1:
            rows.append(row(time=clock(stamp), acc_x=0.98))
    path = write(tmp_path / "a.csv", rows, separator)

    rate, found, values, times, markers = read(path)
    assert rate == pytest.approx(sfreq, rel=0.003)
    assert sorted(found) == sorted(names)
    np.testing.assert_array_equal(values, data[:, [names.index(name) for name in found]])
    np.testing.assert_allclose(times - times[0], true, atol=0.03)
    assert [text for _, text in markers] == [event_at[n] for n in sorted(event_at)]
    np.testing.assert_allclose([time for time, _ in markers], times[sorted(event_at)], atol=size / sfreq + 0.03)
    assert summarise(open_recording(path, Settings())).gaps == []
    assert caplog.text == ""


@pytest.mark.parametrize(("size", "lost"), [(1, 1), (8, 1), (8, 8), (60, 1)])
def test_a_known_board_keeps_its_rate_and_its_losses_are_counted(size, lost, tmp_path, caplog):
    rng = np.random.default_rng(0)
    kept = np.flatnonzero(np.repeat(rng.random(6000 // lost) > 0.13, lost))
    stamps = arrivals(6000, 125, size, rng)[kept]
    data = signal(len(kept), 16)
    rows = [
        [2 * n % 256, *row, *[0.0] * 13, f"{UNIX + t:.6f}", 0] for n, row, t in zip(kept, data, stamps, strict=True)
    ]
    recording = open_recording(write(tmp_path / "a.csv", rows, "\t"), Settings())
    assert recording.sfreq == 125
    counted = sum(gap.seconds for gap in summarise(recording).gaps) * 125
    assert counted == pytest.approx(6000 - len(kept), rel=0.1)
    assert "--sfreq" not in caplog.text


@pytest.mark.parametrize("since_boot", [5e6, 1.7e9, 2**32 - 4e6, 1.7e12])
@pytest.mark.parametrize("size", [1, 12])
def test_microseconds_since_boot_give_the_rate(since_boot, size, tmp_path):
    stamps = since_boot + 1e6 * arrivals(3000, 256, size, np.random.default_rng(0), 0.002 * (size > 1))
    stamps %= 2**32 if since_boot < 2**32 else np.inf
    rows = [[f"{stamp:.0f}", *row] for stamp, row in zip(stamps, signal(3000, 2), strict=True)]
    path = write(tmp_path / "a.csv", [["timestamp", "C3", "C4"], *rows])
    if (since_boot, size) == (1.7e12, 1):  # These could as well be Unix milliseconds.
        path.write_text(path.read_text().replace("timestamp", "timestamp (us)"))
    recording = open_recording(path, Settings())
    assert (recording.sfreq, summarise(recording).gaps) == (256, [])

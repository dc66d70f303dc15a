import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest

import rtsync
from tests.oracles import noise
from tests.rig import amplifier, running, send, streaming, until

FOUR = ["F3", "T3", "O1", "a-b"]
DATA = noise(1500, 4).astype(np.float32)


def test_frames_are_looked_up_by_band_and_electrodes_in_either_order(name):
    settings = {"bands": ["alpha", (15, 25)], "measures": ["phase"], "groups": {"two": "F3-O1,T3-O1"}}
    source = amplifier(name, FOUR)
    expected = rtsync.Processor(250, FOUR, rtsync.Settings(**settings)).push(DATA)
    with running(name, stream=name, channels="0-3", **settings) as runner:
        until(lambda: runner.status.outlets)
        with (
            rtsync.subscribe(f"{name}-phase", timeout=20) as pairs,
            rtsync.subscribe(f"{name}-phase-groups", timeout=20) as groups,
            rtsync.subscribe(f"{name}-phase", timeout=20, newest=True) as newest,
        ):
            for each in (pairs, groups, newest):
                assert each.delay.tolist() == expected.delays["phase"].tolist()
            stamps = send(source, DATA)
            frames, means = ([next(each) for _ in range(125)] for each in (pairs, groups))
            until(lambda: runner.status.state == "stalled")
            assert next(newest).time == pytest.approx(stamps[-1], abs=2e-3)
            assert newest.pull(0.05) is None
    np.testing.assert_array_equal([frame.values for frame in frames], expected["phase"])
    frame = frames[-1]
    assert frame["alpha", "F3", "a-b"] == expected["phase"][-1, 0, 2] == -frame["Alpha", "a-b", "f3"]
    assert frame[(15, 25), "T7", "O1"] == expected["phase"][-1, 1, 3]
    assert means[-1]["alpha", "two"] == pytest.approx(np.angle(np.exp(1j * frame.values[0, [1, 3]]).sum()), abs=1e-6)
    with pytest.raises(KeyError, match="did you mean 'O1'"):
        frame["alpha", "F3", "01"]
    assert list(pairs) == []


def test_it_may_start_first_and_outlives_a_restart_with_other_columns(name):
    source = amplifier(name, FOUR)
    with rtsync.subscribe(f"{name}-plv", timeout=0.2) as frames, streaming(source, DATA):
        with pytest.raises(TimeoutError, match="no outlet is named"):
            next(frames)
        with running(name, stream=name, channels="0-3"):
            assert len(frames.pull(30).pairs) == 6
        with running(name, stream=name, channels="0-3", pairs="F3-O1"):
            until(lambda: (frame := frames.pull(0.1)) and frame.pairs == [("F3", "O1")])


@pytest.mark.parametrize("older", [False, True])
def test_it_does_not_move_to_another_run_of_the_same_name(older, name, caplog):
    source = amplifier(name, FOUR)
    with streaming(source, DATA), ExitStack() as first, ExitStack() as second:

        def start(stack, pairs):
            runner = stack.enter_context(running(name, stream=name, channels="0-3", pairs=pairs))
            until(lambda: runner.status.frames)

        start(first, "F3-O1")
        if older:
            start(second, "T3-O1")
        with rtsync.subscribe(f"{name}-plv", timeout=0.1) as frames:
            pairs = frames.pull(30).pairs
            if not older:
                start(second, "T3-O1")
            (first if pairs == [("F3", "O1")] else second).close()
            until(lambda: "is not taken, since it ran beside" in caplog.text)
            assert all(frame.pairs == pairs for frame in iter(lambda: frames.pull(0.2), None))
            with pytest.raises(TimeoutError, match="ran beside"):
                next(frames)
    assert "two runs publish" in caplog.text


def test_measures_for_channels_have_their_own_columns(name):
    source = amplifier(name, FOUR)
    with (
        streaming(source, DATA),
        running(name, stream=name, channels="0-3", measures="power", window=0.5),
        rtsync.subscribe(f"{name}-power", timeout=30) as frames,
    ):
        frame = next(frame for frame in frames if np.isfinite(frame.values).all())
    assert (frame.values.shape, frame["alpha", "O1"]) == ((1, 4), frame.values[0, 2])


def test_a_foreign_stream_is_refused(name):
    source = amplifier(name, FOUR)
    with pytest.raises(ValueError, match="not an outlet of rtsync"):
        next(rtsync.subscribe(name, timeout=20))
    del source


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("rtsync.subscribe('x').close()", "numba PyQt5 scipy mne"),
        ("rtsync.Processor(250, ['a', 'b']); rtsync.analyze; rtsync.load", "PyQt5 pylsl matplotlib"),
        ("import rtsync.cli.run, rtsync.cli.demo, rtsync.cli.analyze", "numpy"),
        ("import rtsync.live.protocol", "numba"),  # A bad protocol is refused before the kernels are compiled.
    ],
)
def test_heavy_libraries_load_only_where_they_are_used(code, absent):
    check = f"import sys, rtsync; {code}; print([name for name in {absent.split()} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "[]\n"

"""One source on the common grid: its clock, its losses and its resampling, against closed forms."""

import numpy as np
import pytest

from rtsync.intake.alignment import REACH_BACK_SECONDS, AlignedSource, Grid
from rtsync.intake.samples import Intake
from rtsync.kernels.ring import Memory

RATE, EPOCH = 250, 1.7e9


def aligned(sfreq, data, stamps):
    """The source, the time of each of its rows, and their values."""
    source = AlignedSource("a", Intake(sfreq, data.shape[1], 500, Memory(), REACH_BACK_SECONDS), Grid(RATE, 62), 0.0)
    source.push(data, EPOCH + stamps)
    rows = np.concatenate([np.arange(rows.start, rows.stop) for rows in source.rows]) - round(EPOCH * RATE)
    return source, rows / RATE, np.concatenate([rows.values for rows in source.rows])


def waves(times, frequencies):
    return np.sin(2 * np.pi * times[:, None] * np.array(frequencies) + 1)


@pytest.mark.parametrize("sfreq", [250, 256, 500, 2048])
def test_the_bands_come_through_at_their_own_times_whatever_the_offset(sfreq):
    frequencies, times = np.linspace(1, 60, 19), 0.0013 + np.arange(4 * sfreq) / sfreq
    _, grid, values = aligned(sfreq, 190_000 + waves(times, frequencies), times)
    assert len(grid) > 3.6 * RATE
    np.testing.assert_allclose(values - 190_000, waves(grid, frequencies), atol=1e-3)


def test_what_would_fold_into_a_band_is_kept_out():
    times = np.arange(4000) / 1000
    assert np.abs(aligned(1000, waves(times, [200.3, 240.1, 260.7, 490.9]), times)[2]).max() < 1e-4


@pytest.mark.parametrize("ppm", [-2000, 300])
def test_the_clock_follows_the_earliest_arrivals_and_losses_are_counted(ppm):
    random, times = np.random.default_rng(0), np.arange(12 * 1280) / 256 / (1 + ppm * 1e-6)
    stamps = np.repeat(times[11::12] + random.exponential(0.015, 1280), 12)
    kept = ~np.isin(np.arange(len(times)) // 12, [300, 500, 501, 900, 906])
    data = np.c_[np.cos(2 * np.pi * times), np.sin(2 * np.pi * times)] + random.normal(0, 1e-4, (len(times), 2))
    source, grid, values = aligned(256, data[kept], stamps[kept])
    errors = np.angle((values @ [1, 1j]) * np.exp(-2j * np.pi * grid)) / (2 * np.pi)
    assert np.quantile(np.abs(errors[grid > 10]), 0.98) < 0.003
    assert (source.tracker.missing, source.tracker.gaps) == (60, 0)
    assert source.tracker.true_sfreq == pytest.approx(256 * (1 + ppm * 1e-6), rel=1e-4)

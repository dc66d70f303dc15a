"""Plain NumPy that says what the kernels compute, and signals to feed them."""

from itertools import combinations

import numpy as np
from scipy import signal

import rtsync

# In the order of the mental-arithmetic recordings.
TEN_TWENTY = (
    "Fp1", "Fp2", "F3", "F4", "F7", "F8", "T7", "T8", "C3", "C4", "P7", "P8", "P3", "P4", "O1", "O2", "Fz", "Cz", "Pz",
)  # fmt: skip


def cap(ch_names, sfreq, montage="standard_1005"):
    """MNE's description of electrodes, with their places."""
    import mne

    if montage not in mne.channels.get_builtin_montages():
        montage = montage.replace("standard", "colin27")
    return mne.create_info(list(ch_names), sfreq, "eeg").set_montage(montage, match_case=False)


def names(n):
    return [f"ch{index}" for index in range(n)]


def noise(n_samples, n_channels, seed=0):
    return 10 * np.random.default_rng(seed).standard_normal((n_samples, n_channels))


def pink(n_samples, n_channels, seed=0):
    spectrum = np.fft.rfft(noise(n_samples, n_channels, seed), axis=0)
    spectrum[1:] /= np.sqrt(np.arange(1, len(spectrum)))[:, None]
    data = np.fft.irfft(spectrum, n_samples, axis=0)
    return 10 * (data - data.mean(axis=0)) / data.std(axis=0)


def rhythm(n_samples, n_channels, sfreq, band=(9, 11), seed=0):
    """Independent narrow rhythms of rms 1."""
    sos = signal.butter(4, band, "band", fs=sfreq, output="sos")
    data = signal.sosfiltfilt(sos, noise(n_samples, n_channels, seed), axis=0)
    return data / data.std(axis=0)


def run(data, sfreq, timestamps=None, **settings):
    """A fresh processor, and its frames for ``data``."""
    proc = rtsync.Processor(sfreq, names(data.shape[1]), rtsync.Settings(**settings))
    return proc, proc.push(data, timestamps)


def defining(proc, data, measure="plv", band=0):
    """A measure from its definition, at every input sample, as ``(n_frames, n_pairs)``."""
    taps = proc.impulse_response(band)
    window = round(proc.settings.window_of(proc.bands[band]) * proc.sfreq)
    analytic = signal.fftconvolve(data, taps[:, None], axes=0)[: len(data)]
    first, second = np.array(list(combinations(range(data.shape[1]), 2))).T
    ends = np.arange(proc.hop, len(data) + 1, proc.hop)

    def mean(terms):
        total = np.vstack([np.zeros_like(terms[:1]), np.cumsum(terms, axis=0)])
        return (total[ends] - total[np.maximum(ends - window, 0)]) / window

    cross = analytic[:, first] * analytic[:, second].conj()
    with np.errstate(all="ignore"):
        locking = mean(np.exp(1j * np.angle(cross)))
        power = mean(np.abs(analytic) ** 2)
        values = {
            "plv": lambda: np.abs(locking),
            "phase": lambda: np.angle(locking),
            "ciplv": lambda: np.abs(locking.imag) / np.sqrt(1 - locking.real**2),
            "pli": lambda: np.abs(mean(np.sign(cross.imag))),
            "wpli": lambda: np.abs(mean(cross.imag)) / mean(np.abs(cross.imag)),
            "coh": lambda: np.abs(mean(cross)) / np.sqrt(power[:, first] * power[:, second]),
            "imcoh": lambda: mean(cross).imag / np.sqrt(power[:, first] * power[:, second]),
        }[measure]()
    values[ends < len(taps) - 1 + window] = np.nan
    return values


def rms(difference):
    assert np.isfinite(difference).any()
    return float(np.sqrt(np.nanmean(np.abs(difference) ** 2)))


def read_edf(path):
    """The 19 scalp channels of a mental-arithmetic recording, without its flat end."""
    import mne

    return mne.io.read_raw_edf(path, verbose="error").get_data()[:19, :-1500].T * 1e6

"""The largest jobs that rtsync accepts. Each is checked before anything is allocated."""

from pathlib import Path

from rtsync.errors import InputError

MAX_CHANNELS = 2048  # Two million pairs.
MAX_SFREQ = 100_000.0  # Hz. Above any amplifier for EEG, so a higher rate is a mistake.
MAX_WINDOW = 600.0  # Seconds.
MIN_WINDOW_SAMPLES = 8  # In fewer, any two signals look locked.
MAX_BANDS = 64
MAX_PEOPLE = 8
MAX_FRAME_VALUES = 16_000_000  # 64 MB a frame.
MAX_STATE_BYTES = 4 * 2**30
MAX_RESULT_BYTES = 8 * 2**30
MAX_MODEL_BYTES = 64 * 2**20  # Over a million features, which take a few seconds to parse.
MAX_PROTOCOL_BYTES = 2**20  # Some ten thousand blocks. Configs have the same limit.
MAX_TABLE_BYTES = 16 * 2**20  # Of events, positions or weights: some hundred thousand rows.


def check_file_size(path: Path, limit_bytes: int, what: str) -> None:
    """Refuse a file that is too large for ``what`` it should be, such as "a model", before any of it is read."""
    if (size := path.stat().st_size) > limit_bytes:
        raise InputError(
            f"{path} has {size / 2**20:,.1f} MiB, above the limit of {limit_bytes / 2**20:g} MiB for {what}: "
            "check that it is the right file"
        )


def check_source(sfreq: float, n_channels: int) -> None:
    """Refuse a sampling rate or a channel count that cannot be processed."""
    if not sfreq > 0:
        raise InputError(f"the sampling rate is {sfreq:g} Hz: give the true rate with --sfreq")
    if sfreq > MAX_SFREQ:
        raise InputError(f"{sfreq:g} Hz is above the limit of {MAX_SFREQ:g} Hz: resample, or mend --sfreq")
    if n_channels < 2:
        raise InputError(f"synchrony needs two channels, and there is {n_channels}: choose more with --channels")
    if n_channels > MAX_CHANNELS:
        raise InputError(f"{n_channels} channels are above the limit of {MAX_CHANNELS}: use --channels")


def check_frame(n_pairs: int, n_bands: int, n_measures: int) -> None:
    """Refuse a frame with too many values."""
    values = n_pairs * n_bands * n_measures
    if values > MAX_FRAME_VALUES:
        raise InputError(
            f"a frame would hold {values:,} values, above the limit of {MAX_FRAME_VALUES:,}: "
            "use --pairs, or fewer channels, bands or measures"
        )


def check_bytes(what: str, n_bytes: float, limit: int, remedy: str) -> None:
    """Refuse ``what`` if it needs more memory than ``limit``."""
    if n_bytes > limit:
        raise InputError(
            f"{what} would take {n_bytes / 2**30:.1f} GiB, above the limit of {limit / 2**30:g} GiB: {remedy}"
        )

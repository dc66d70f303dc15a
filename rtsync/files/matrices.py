"""Recordings saved as arrays: NumPy's ``.npy``, and MATLAB's ``.mat`` with a matrix, or from FieldTrip or OpenViBE."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, listing, log
from rtsync.files.libraries import reading
from rtsync.files.markers.joining import with_markers
from rtsync.files.markers.model import Marker
from rtsync.files.markers.triggers import code_text
from rtsync.files.recording import Block, Recording, block_length
from rtsync.montage.electrodes import Channel

_RATE_NAME = re.compile(r"fs|srate|sfreq|fsample|sampl\w*_?(rate|freq\w*)", re.IGNORECASE)
_LABELS_NAME = re.compile(
    r"(ch|chan|channel|electrode)_?(names?|labels?)|labels?|channels|electrodes|clab", re.IGNORECASE
)


def read_npy(path: Path, sfreq: float | None) -> Recording:
    def load() -> NDArray:
        """Mapped anew for each block, so that the pages of the earlier ones are let go."""
        with reading(path):
            try:
                return np.squeeze(np.load(path, mmap_mode="r"))
            except ValueError as error:
                if "objects" not in str(error):
                    raise
                raise InputError(f"{path} holds Python objects: save one array of numbers instead") from None

    if not _is_matrix(array := load()):
        raise InputError(
            f"{path} holds {array.dtype} in the shape {array.shape}: save one matrix of numbers, samples by channels"
        )
    return _recording(path, [lambda: _samples_first(load())], sfreq)


def read_mat(path: Path, sfreq: float | None) -> Recording:
    variables = dict(_variables(_load_mat(path)))
    rates = {
        float(value)
        for name, value in variables.items()
        if _RATE_NAME.fullmatch(name.rpartition(".")[2])
        and np.ndim(value) == 0
        and np.asarray(value).dtype.kind in "fiu"
    }
    sfreq = sfreq or (rates.pop() if len(rates) == 1 else None)
    stems = [name.removesuffix("trial") for name in variables if name.rpartition(".")[2] == "trial"]
    if len(stems := [stem for stem in stems if f"{stem}label" in variables and ".cfg." not in stem]) == 1:
        return _fieldtrip(path, variables, stems[0], sfreq)
    # OpenViBE's converter has a row of time, code and duration for each marker.
    stims = np.reshape(variables.pop("stims", []), (-1, 3)).tolist() if "sampleTime" in variables else []
    start = float(np.ravel(variables["sampleTime"])[0]) if stims else 0.0
    markers = [Marker(time - start, code_text(code), duration, "stims") for time, code, duration in stims]
    matrices = {name: np.squeeze(value) for name, value in variables.items() if _is_matrix(value)}
    labels = _labels(variables)
    # Beside the EEG there may be smaller tables, as of events or positions. The labels show which it is.
    labelled = {name: each for name, each in matrices.items() if min(each.shape) == len(labels) < max(each.shape)}
    if len(labelled or matrices) != 1:
        held = f"the matrices {listing(matrices)}" if matrices else "no matrix of samples by channels"
        raise InputError(f"{path} holds {held}: save the EEG alone, as one matrix, or export it as EDF")
    (matrix,) = (labelled or matrices).values()
    return with_markers(_recording(path, [lambda: _samples_first(matrix)], sfreq, labels if labelled else ()), markers)


def _labels(variables: dict[str, Any]) -> list[str]:
    """The names of the channels, if a variable says that it holds them."""
    for name, value in variables.items():
        if _LABELS_NAME.fullmatch(name.rpartition(".")[2]):
            items = np.ravel(np.array(value, object))
            if all(isinstance(item, str) for item in items):
                return [item.strip() for item in items]
    return []


def _load_mat(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    with reading(path):
        try:
            return dict(loadmat(path, simplify_cells=True))
        except NotImplementedError:  # MATLAB 7.3, which is HDF5.
            import pymatreader

            return dict(pymatreader.read_mat(path))


def _variables(structure: dict[str, Any], stem: str = "") -> Iterator[tuple[str, Any]]:
    """The values of nested structures, under names such as ``EEG.data``."""
    for name, value in structure.items():
        if isinstance(value, dict):
            yield from _variables(value, f"{stem}{name}.")
        else:
            yield stem + name, value


def _fieldtrip(path: Path, variables: dict[str, Any], stem: str, sfreq: float | None) -> Recording:
    labels = [str(label) for label in np.ravel(variables[f"{stem}label"])]
    trials, times = (_cells(variables.get(stem + part, [])) for part in ("trial", "time"))
    if not (trials and all(_is_matrix(trial) and len(trial) == len(labels) for trial in trials)):
        raise InputError(f"{path} is not FieldTrip's raw data: each trial needs a row for each label")
    if sfreq is None and times and np.size(times[0]) > 1 and np.ptp(times[0]) > 0:
        sfreq = round((np.size(times[0]) - 1) / float(np.ptp(times[0])), 6)
    if len(trials) > 1:
        log.info("%s holds %d trials, which are taken one after another, with a gap before each", path, len(trials))
    return _recording(path, [trial.transpose for trial in trials], sfreq, labels)


def _cells(value: Any) -> list[Any]:
    """The items of a cell array. One of a single item is loaded as that item."""
    is_several = isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object)
    return list(value) if is_several else [value]


def _is_matrix(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.size > 0 and value.squeeze().ndim == 2


def _samples_first(matrix: NDArray) -> NDArray:
    """There are more samples than channels."""
    return matrix if matrix.shape[0] >= matrix.shape[1] else matrix.T


def _recording(
    path: Path,
    pieces: Sequence[Callable[[], NDArray]],
    sfreq: float | None,
    labels: Sequence[str] = (),
) -> Recording:
    """Each of ``pieces`` gives a stretch of samples by channels."""
    if not sfreq:
        raise InputError(f"{path} does not give its sampling rate: give it with --sfreq")
    channels = [Channel(label) for label in labels] or [Channel()] * pieces[0]().shape[1]
    size = block_length(len(channels))

    def blocks() -> Iterator[Block]:
        for index, piece in enumerate(pieces):
            for start in range(0, len(piece()), size):
                data = np.array(piece()[start : start + size], np.float64, order="C")
                yield Block(data, after_gap=index > 0 and start == 0)

    return Recording(path.stem, sfreq, channels, sum(len(piece()) for piece in pieces), blocks)

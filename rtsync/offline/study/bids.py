"""The recordings of a BIDS folder, and what their names say."""

import re
from pathlib import Path

ENTITIES = {"subject": "sub", "session": "ses", "task": "task", "run": "run"}
"""The key in a name, for each column of the table."""

# Each recording has one file with such an ending, beside others that belong to it. LabRecorder names its files so too.
_RECORDING = re.compile(r"sub-.*_i?eeg\.(edf|bdf|vhdr|set|fif|xdf|gdf|cnt|mff)", re.IGNORECASE)
# From the top of a data set down to one session. That leaves out derivatives/ and sourcedata/.
_PLACES = ("sub-*/ses-*/*eeg/*", "sub-*/*eeg/*", "ses-*/*eeg/*", "*eeg/*", "*")


def recordings_in(folder: Path) -> list[Path]:
    """Those of a data set, or of one subject or session of it, in the order of their names."""
    return sorted({path for place in _PLACES for path in folder.glob(place) if _RECORDING.fullmatch(path.name)})


def entities(path: Path) -> list[str]:
    """The labels of the ``ENTITIES`` in a name such as ``sub-01_task-rest_eeg.edf``, with "" for those it lacks."""
    labels = dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", path.name)) if path.name.startswith("sub-") else {}
    return [labels.get(key, "") for key in ENTITIES.values()]

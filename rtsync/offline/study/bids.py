"""What the names of a BIDS folder's recordings say."""

import re
from pathlib import Path

ENTITIES = {"subject": "sub", "session": "ses", "task": "task", "run": "run"}
"""The key in a name, for each column of the table."""


def entities(path: Path) -> list[str]:
    """The labels of the ``ENTITIES`` in a name such as ``sub-01_task-rest_eeg.edf``, with "" for those it lacks."""
    labels = dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", path.name)) if path.name.startswith("sub-") else {}
    return [labels.get(key, "") for key in ENTITIES.values()]

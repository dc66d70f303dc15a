"""Frames in the container of mne-connectivity. Import this only once that optional package is known to be there."""

from typing import Any

import mne_connectivity

from rtsync.frames.layout import mirror


class SpectroTemporalConnectivity(mne_connectivity.SpectroTemporalConnectivity):
    """Holds each pair once, and gives both triangles of the dense matrix.

    MNE's own class would leave NaN in the other triangle, on which ``degree`` and its plots fail. The class keeps
    MNE's name because ``save`` stores that name, and ``read_connectivity`` looks it up.
    """

    def get_data(self, output: str = "compact") -> Any:
        data = super().get_data(output)
        if output == "dense":
            mirror(data, self.method, *self.indices)
        return data

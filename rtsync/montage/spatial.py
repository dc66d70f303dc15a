"""The linear map from the source's channels to those that are paired: a reference, then any weights."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rtsync.dsp.analytic import Mix
from rtsync.errors import InputError, log
from rtsync.montage import MontageSettings, Weights, montages
from rtsync.montage.heads import Head, own_names, split_heads
from rtsync.montage.laplacian import Laplacian

_MIXES_KEPT = 4  # Every band asks for the same one in turn.


class SpatialMap:
    """Keeps each head apart. An average and a Laplacian do without a bad channel; all else needs its own."""

    def __init__(self, ch_names: Sequence[str], unpaired: set[int], settings: MontageSettings) -> None:
        self.heads = heads = split_heads(ch_names, settings.people)
        self.head_of = np.zeros(len(ch_names), np.int64)
        self.silent = np.zeros(len(ch_names), np.bool_)
        """The recording's own references, whose zeros are their true signal."""
        self._pooled = np.zeros(len(ch_names), np.bool_)
        self._laplacians: list[tuple[list[int], Laplacian]] = []
        self._mixes: dict[bytes, Mix] = {}
        needs = np.eye(len(ch_names), dtype=np.bool_)
        for number, head in enumerate(heads):
            if not head.indices:
                raise InputError(f"{head.name} has no channel: name some as {head.name}.C3, or leave the person out")
            self.head_of[list(head.indices)] = number
            recorded = settings.recorded_reference.split(",") if settings.recorded_reference else []
            self.silent[[head.find(name) for name in own_names(head, map(str.strip, recorded), heads)]] = True
            if isinstance(settings.reference, tuple):
                pool = [head.find(name) for name in own_names(head, settings.reference, heads)]
                self._pooled[pool] = needs[np.ix_(head.indices, pool)] = True
            elif settings.reference:
                self._refer_to_all(head, unpaired, settings)
        if settings.montage and not self._laplacians:
            _check_montage(heads, settings.montage)

        self.names = list(ch_names)
        """The channels that come out."""
        self.paired = np.array([index for index in range(len(ch_names)) if index not in unpaired], np.int64)
        self._weights: NDArray[np.float64] | None = None
        if settings.spatial:
            self.names, self._weights = _weight_matrix(settings.spatial, heads, len(ch_names))
            self.paired = np.arange(len(self.names))
            needs = np.abs(self._weights) @ needs > 0
        self.n_outputs = len(self.names)
        self.needs = np.ascontiguousarray(np.argwhere(needs & ~self.silent))

    def mix(self, usable: NDArray[np.bool_]) -> Mix:
        key = usable.tobytes()
        if key not in self._mixes:
            self._mixes[key] = self._made(usable | self.silent)
            if len(self._mixes) > _MIXES_KEPT:
                del self._mixes[next(iter(self._mixes))]
        return self._mixes[key]

    def _made(self, usable: NDArray[np.bool_]) -> Mix:
        pooled = self._pooled & usable
        pool = pooled / np.maximum(np.bincount(self.head_of, pooled), 1)[self.head_of]
        matrix = self._weights
        if self._laplacians:
            curvature = np.zeros((len(usable), len(usable)))
            for indices, laplacian in self._laplacians:
                curvature[np.ix_(indices, indices)] = laplacian.matrix(usable[indices])
            matrix = curvature if matrix is None else matrix @ curvature
        return Mix(pool if self._pooled.any() else None, matrix)

    def _refer_to_all(self, head: Head, unpaired: set[int], settings: MontageSettings) -> None:
        scalp = {i: name for i, name in zip(head.indices, head.electrodes, strict=True) if i not in unpaired}
        if settings.reference == "average":
            self._pooled[list(scalp)] = True
            if len(scalp) == 2:
                log.warning(
                    "an average reference makes two channels mirror images, so PLV is 1: use another --reference"
                )
            return
        try:
            self._laplacians.append((list(scalp), Laplacian(list(scalp.values()), settings.montage)))
        except InputError as error:
            raise InputError(f"{head.name}: {error}" if head.name else str(error)) from None


def _check_montage(heads: Sequence[Head], montage: str) -> None:
    """A montage that serves only to draw may lack some channels, but one that has none is a mistake."""
    if all(np.isnan(montages.locate(head.electrodes, montage)).all() for head in heads):
        raise InputError(
            f"the montage {montage} has no position for {heads[0].electrodes[0]} or any other channel: "
            "choose another --montage, or rename the channels with --labels"
        )


def _weight_matrix(weights: Weights, heads: Sequence[Head], n_inputs: int) -> tuple[list[str], NDArray[np.float64]]:
    """The new channels' names and rows. Weights that name no person are applied to each head."""
    rows: dict[str, NDArray[np.float64]] = {}
    for head in heads:
        for name, terms in weights:
            own = own_names(head, (channel for channel, _ in terms), heads)
            for new in own_names(head, [name], heads) if own else ():
                if len(own) < len(terms):
                    raise InputError(f"the weights of {name} mix several heads: draw on one person's channels only")
                if head.named(new) in rows:
                    raise InputError(f"the weights name {head.named(new)} twice: keep one")
                row = rows[head.named(new)] = np.zeros(n_inputs)
                for electrode, (_, weight) in zip(own, terms, strict=True):
                    try:
                        row[head.find(electrode)] += weight
                    except InputError as error:
                        raise InputError(f"the weights of {name} do not fit the source: {error}") from None
    return list(rows), np.array(list(rows.values()))

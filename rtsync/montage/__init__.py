"""Which channels are used, where they lie, and how they are combined and paired."""

from typing import Literal, Protocol

Pair = str | tuple[str, str]
"""Two channels, as ``"C3-C4"`` or ``("C3", "C4")``."""
Weights = tuple[tuple[str, tuple[tuple[str, float], ...]], ...]
"""Each new channel's name, with the channels that it draws on and their weights."""


class MontageSettings(Protocol):
    """The fields of ``Settings`` that this package follows."""

    channels: tuple[str | int, ...] | None
    labels: tuple[str, ...] | None
    montage: str | None
    reference: Literal["average", "laplacian"] | tuple[str, ...] | None
    recorded_reference: str | None
    spatial: Weights | None
    pairs: Literal["homologous", "between", "within"] | tuple[Pair, ...] | None
    groups: tuple[tuple[str, tuple[Pair, ...]], ...]
    people: tuple[tuple[str, str], ...]

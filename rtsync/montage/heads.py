"""Whose channels are whose. With several people, a channel is named ``NAME.ELECTRODE``."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rtsync.errors import InputError, listing
from rtsync.montage.electrodes import channel_index


class Head(NamedTuple):
    """One person's channels: their ``indices`` among all, and their ``electrodes`` without the person's name."""

    name: str
    """Empty if there is only one person."""
    indices: tuple[int, ...]
    electrodes: tuple[str, ...]

    def named(self, electrode: str) -> str:
        return f"{self.name}.{electrode}" if self.name else electrode

    def find(self, electrode: str) -> int:
        """The index of one of its electrodes among all channels."""
        try:
            return self.indices[channel_index(electrode, self.electrodes)]
        except InputError as error:
            raise InputError(f"{self.name}: {error}" if self.name else str(error)) from None


def split_heads(ch_names: Sequence[str], people: Iterable[str | Sequence[str]] = ()) -> list[Head]:
    """A head for each of ``people``, given by name or as in the settings. Without people, one has all channels."""
    names = [person if isinstance(person, str) else person[0] for person in people]
    if not names:
        return [Head("", tuple(range(len(ch_names))), tuple(ch_names))]
    parts = [channel.partition(".") for channel in ch_names]
    if ownerless := [
        channel for channel, (owner, _, rest) in zip(ch_names, parts, strict=True) if not rest or owner not in names
    ]:
        raise InputError(f"with several people, name each channel as {names[0]}.C3, unlike {listing(ownerless, 4)}")
    owned = [[index for index, (owner, _, _) in enumerate(parts) if owner == name] for name in names]
    return [Head(name, tuple(own), tuple(parts[i][2] for i in own)) for name, own in zip(names, owned, strict=True)]


def own_names(head: Head, names: Iterable[str], heads: Sequence[Head]) -> list[str]:
    """The electrodes that a list means for one head: ``C3`` is everybody's, and ``a.C3`` only a's."""
    people, electrodes = {other.name for other in heads}, []
    for name in names:
        owner, _, electrode = name.partition(".")
        if not (head.name and electrode and owner in people):
            electrodes.append(name)
        elif owner == head.name:
            electrodes.append(electrode)
    return electrodes

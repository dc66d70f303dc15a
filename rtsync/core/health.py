"""What a processor knows about the state of its input."""

from collections.abc import Sequence
from typing import NamedTuple

from rtsync.errors import listing


class _Fields(NamedTuple):
    bad_channels: dict[str, str]
    """The channels that are unusable now, each with the reason."""
    bridged: int
    """Lost values that were filled in, over all channels."""
    missing: int
    """Samples that never arrived, by the timestamps."""
    gaps: int
    """Gaps in the timestamps that were too long to bridge, and restarted the warm-up."""
    true_sfreq: float
    """The sampling rate by the timestamps; NaN until it is known."""
    wrong_rate: bool
    """Whether that is too far from the declared rate."""


class Health(_Fields):
    """The state of the input. The counts run from the first sample.

    Programs may unpack it as six values, so what it tells beyond those are attributes only.
    """

    shorted: Sequence[tuple[str, str]] = ()
    """Pairs of electrodes that carry one signal, as when gel joins them."""
    shared_reference: bool = False
    """Whether nearly all channels carry one signal, which is then likely the reference's."""

    def warnings(self) -> list[str]:
        """What would make sound values mislead, in words."""
        texts = []
        if self.shorted:
            texts.append(
                f"{listing((f'{one}-{other}' for one, other in self.shorted), 6)}: these electrodes carry one signal, "
                "as when gel bridges them, so their synchrony is not the brain's. Clean and refit them"
            )
        if self.shared_reference:
            texts.append(
                "nearly all pairs are in step with no lag. The likely cause is the reference, which is noisy or "
                "not subtracted: check its electrode, or give --reference average"
            )
        return texts

    def losses(self) -> str:
        """The counts in words, or nothing if all are zero."""
        counts = {
            "lost values bridged": self.bridged,
            "samples missing": self.missing,
            "long gaps": self.gaps,
        }
        return ", ".join(f"{what}: {count}" for what, count in counts.items() if count)

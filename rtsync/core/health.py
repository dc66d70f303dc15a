"""What a processor knows about the state of its input."""

from collections.abc import Sequence
from typing import NamedTuple

from rtsync.errors import listing


class _Fields(NamedTuple):
    bad_channels: dict[str, str]
    bridged: int
    missing: int
    gaps: int
    true_sfreq: float
    wrong_rate: bool


class Health(_Fields):
    """The state of a processor's input, as ``Processor.health`` gives it. The counts run from the first sample.

    It unpacks as its first six attributes. Only ``bad_channels`` and ``gaps`` make values NaN. The faults of
    electrodes leave the values as they are, and are judged after about 4 s of input and then every 12 s.

    Attributes
    ----------
    bad_channels : dict of str to str
        The channels that are unusable now, each with the reason.
    bridged : int
        Lost values that were filled in, over all channels.
    missing : int
        Samples that never arrived, by the timestamps.
    gaps : int
        Gaps in the timestamps that were too long to fill, and restarted the warm-up.
    true_sfreq : float
        The sampling rate in Hz by the timestamps, or NaN until it is known.
    wrong_rate : bool
        Whether that is too far from the declared rate.
    shorted : list of (str, str)
        Pairs of electrodes that carry one signal, as in a gel bridge.
    shared_reference : bool
        Whether nearly all channels carry one signal, which is then likely the reference's.
    noisy : list of str
        Electrodes that are far noisier than the others on their head, for most of the last 30 s.
    mains : list of str
        Electrodes that pick up strong mains, which tells of poor contact.

    Examples
    --------
    >>> eeg = np.random.default_rng(0).standard_normal((2500, 4)) * [1, 1, 20, 1]
    >>> proc = rtsync.Processor(250.0, ["C3", "C4", "O1", "O2"])
    >>> frames = proc.push(eeg)
    >>> proc.health.noisy
    ['O1']
    """

    shorted: Sequence[tuple[str, str]] = ()
    shared_reference: bool = False
    noisy: Sequence[str] = ()
    mains: Sequence[str] = ()

    def __repr__(self) -> str:
        names = (*self._fields, "shorted", "shared_reference", "noisy", "mains")
        return f"Health({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def warnings(self) -> list[str]:
        """Say what would make valid values mislead.

        Returns
        -------
        list of str
            A sentence for each kind of fault, with its remedy.

        Examples
        --------
        >>> rtsync.Processor(250.0, ["C3", "C4"]).health.warnings()
        []
        """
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
        if self.noisy:
            texts.append(
                f"{listing(self.noisy, 6)}: noisy throughout, far beyond the other electrodes, so values there say "
                "little of the brain. Improve the contact, relax the muscles beneath, or choose other --channels"
            )
        if self.mains:
            texts.append(
                f"{listing(self.mains, 6)}: strong mains hum. The filters remove it, but it tells of poor contact: "
                "check these electrodes, the reference and the ground"
            )
        return texts

    def losses(self) -> str:
        """Put the counts into words.

        Returns
        -------
        str
            The counts that are not zero, which may be none.

        Examples
        --------
        >>> rtsync.Processor(250.0, ["C3", "C4"]).health._replace(gaps=2).losses()
        'long gaps: 2'
        """
        counts = {
            "lost values filled": self.bridged,
            "samples missing": self.missing,
            "long gaps": self.gaps,
        }
        return ", ".join(f"{what}: {count}" for what, count in counts.items() if count)

"""The section of validate.py on lost samples, for docs/evidence/timing.md."""

from collections.abc import Iterator

from tests.timestamps import CORPUS, PATHS, Link, simulate

JITTERS = (("uniform", 0.015), ("uniform", 0.04), ("exponential", 0.015), ("exponential", 0.04))


def counted(link: Link, kind: str, jitter: float, seconds: float) -> str:
    """For each path, the share of the lost samples that it counts, or if none are lost how many it counts."""
    stream = simulate(link, jitter, kind, seconds)
    counts = [path(stream).missing for path in PATHS]
    return " / ".join(f"{count / stream.n_lost:.0%}" if stream.n_lost else str(count) for count in counts)


def losses() -> Iterator[str]:
    """A table in Markdown. Each cell is for a lone stream, one of several people, and a text table."""
    yield f"| Timestamps | {' | '.join(f'{1000 * jitter:.0f} ms, {kind}' for kind, jitter in JITTERS)} |"
    yield "|---" * (1 + len(JITTERS)) + "|"
    for name, link in CORPUS.items():
        yield f"| {name} | {' | '.join(counted(link, kind, jitter, 300.0) for kind, jitter in JITTERS)} |"


SECTIONS = (losses,)

from typing import NamedTuple

import click

from rtsync.cli import conditions, console, options, signals
from rtsync.errors import InputError, log
from rtsync.settings import Settings

_MOST_SURROGATES = 9999  # A finer p-value would need a longer recording than any to have so many distinct shifts.


class _Told(NamedTuple):
    """A result, for the terminal and for the file."""

    lines: list[str]
    warnings: list[str]
    content: bytes


@click.command("compare")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@conditions.with_conditions(required=False)
@click.option(
    "--surrogates", type=click.IntRange(1, _MOST_SURROGATES), metavar="N",
    help="With --person: rank the synchrony between people among N shifts in time, such as 99.",
)  # fmt: skip
@click.option("--out", required=True, metavar="REPORT.html|.csv", help="Where to write the page, or its numbers.")
@options.duration("Take only the first seconds of each.")
@options.always_local
@options.with_settings()
def command(
    files: tuple[str, ...],
    settings: Settings,
    events: str | dict[str, list[str]] | None,
    span: str | None,
    surrogates: int | None,
    out: str,
    duration: float | None,
) -> None:
    """Compare two conditions on one web page.

    Give two recordings, rest and then task. Or give one or more of one person, with --events or --condition, to compare
    the trials or blocks of two events within them. Or give one recording of several people, with --person and
    --surrogates.
    """
    from rtsync import paths

    if surrogates and (events or len(files) != 1):
        raise InputError("--surrogates takes one whole recording of several people: give one file, and no events")
    if not (events or surrogates) and len(files) != 2:
        other = "--surrogates 99" if settings.people else "--events and --span"
        raise InputError(f"give two recordings, rest and task, not {len(files)}; or give {other}")
    target = paths.writable(out, [".html", ".htm", ".csv"], inputs=[paths.existing(file) for file in files])
    as_table = target.suffix.lower() == ".csv"
    console.prepare_kernels()
    if surrogates:
        told = _people(files[0], settings, surrogates, duration, as_table)
    else:
        told = _conditions(files, settings, events, span, duration, as_table)
    with signals.unwinding(), paths.replacing(target) as file:
        file.write(told.content)
    for warning in told.warnings:
        log.warning("%s", warning)
    for line in [*told.lines, f"wrote {target}"]:
        click.echo(console.printable(line))


def _conditions(
    files: tuple[str, ...],
    settings: Settings,
    events: str | dict[str, list[str]] | None,
    span: str | None,
    duration: float | None,
    as_table: bool,
) -> _Told:
    from rtsync.offline import spreadsheet
    from rtsync.offline.compare.comparison import compare, compare_events
    from rtsync.offline.compare.findings import ComparedRow, Findings

    if events is None:
        comparison = compare(files[0], files[1], settings, duration)
    else:
        comparison = compare_events(files, settings, events, span, duration)
    each, lines = [Findings(comparison, section) for section in comparison.sections], []
    for found in each:
        counts = f"{found.section.measure} in {found.section.band}: {found.section.summary}"
        lines += [found.headline, *(f"  {text}" for text in [*found.checks, counts])]
    if as_table:
        return _Told(
            lines, comparison.warnings, spreadsheet.whole(ComparedRow._fields, (r for f in each for r in f.rows()))
        )
    from rtsync.report.page import render

    return _Told(lines, comparison.warnings, render(comparison).encode(errors="replace"))


def _people(file: str, settings: Settings, n_shifts: int, duration: float | None, as_table: bool) -> _Told:
    from rtsync.offline import spreadsheet
    from rtsync.offline.compare.surrogates import RankedRow, rank_among_shifts

    result, lines = rank_among_shifts(file, settings, n_shifts, duration), []
    for ranking in result.rankings:
        lines += [ranking.headline, *(f"  {text}" for text in ranking.parts)]
    if as_table:
        rows = (row for ranking in result.rankings for row in ranking.rows())
        return _Told(lines, result.warnings, spreadsheet.whole(RankedRow._fields, rows))
    from rtsync.report.surrogates import render

    return _Told(lines, result.warnings, render(result).encode(errors="replace"))

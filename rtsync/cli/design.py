import click

from rtsync.cli import console, options, signals
from rtsync.errors import InputError
from rtsync.settings import Settings


@click.command("design")
@click.option("--chance", type=float, metavar="LEVEL", help="Also give the window for this chance level.")
@click.option("--plot", metavar="FILE", help="Draw chance levels and the filter's response (.png, .svg, .pdf).")
@options.always_local
@options.with_settings()
def command(settings: Settings, chance: float | None, plot: str | None) -> None:
    """Show the delay and the chance level of given settings."""
    from rtsync import paths

    if settings.sfreq is None:
        raise InputError("design needs the sampling rate: give it with --sfreq")
    target = None if plot is None else paths.writable(plot, [".png", ".svg", ".pdf"])
    console.prepare_kernels()
    from rtsync.core.design import design, warn_if_hopeless

    designs = design(settings.sfreq, settings, chance=chance)
    headings = "band", "window", "filter length", "total delay", "warm-up", "chance", "95% level"
    rows = [[*headings, "chance against a rhythm", f"window for chance {chance:g}" if chance else ""]]
    for one in designs:
        timing = f"{one.window:.4g} s", f"{one.filter_length} taps", f"{one.delay:.3f} s", f"{one.warm_up:.2f} s"
        levels = (f"{level:.3f}" for level in (one.chance, one.level_95, one.chance_rhythm))
        rows.append([one.band, *timing, *levels, f"{one.window_needed:.2f} s" if chance else ""])
    console.table(rows)
    for one in designs:
        for note in one.notes:
            click.echo(f"{one.band}, {note}")
        warn_if_hopeless(one)
    console.message(
        "Levels are for independent white noise. Real rhythms are narrower and read higher: see plv_chance."
    )
    if target:
        from rtsync.report.design import design_figure

        figure = design_figure(settings.sfreq, settings, designs)
        with signals.unwinding(), paths.replacing(target) as file:
            figure.savefig(file, format=target.suffix[1:].lower(), dpi=120)

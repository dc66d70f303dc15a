from typing import TYPE_CHECKING

import click

from rtsync.cli import console, options, signals
from rtsync.cli.conditions import with_conditions
from rtsync.settings import Settings

if TYPE_CHECKING:
    from rtsync.offline.classify.model import Model
    from rtsync.offline.naming import Events


@click.command("train")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@with_conditions(required=True)
@click.option("--out", required=True, metavar="MODEL.json", help="Where to write the model.")
@click.option(
    "--permutations", type=click.IntRange(1), default=200, metavar="N",
    help="How often the labels are shuffled for the p-value.  [default: 200]",
)  # fmt: skip
@options.duration("Take only the first seconds of each.")
@options.always_local
@options.with_settings()
def command(
    files: tuple[str, ...],
    settings: Settings,
    events: "Events",
    span: str | None,
    out: str,
    permutations: int,
    duration: float | None,
) -> None:
    """Fit a classifier to cued trials, and say how good it is.

    Each FILE is one run. Give several, with every class in each, and a config such as configs/motor-imagery.toml.
    """
    from rtsync import paths

    target = paths.writable(out, [".json"], inputs=[paths.existing(file) for file in files])
    console.prepare_kernels()
    from rtsync.offline.classify.training import train_with_controls

    given = settings if settings.model_fields_set else None  # Saved results bring their own.
    trials, model = train_with_controls(files, given, events, span, duration, permutations)
    with signals.unwinding():
        model.save(target)
    click.echo(console.printable(trials.summary))
    _describe(model)
    click.echo(console.printable(f"wrote {target}"))


def _describe(model: "Model") -> None:
    validation = model.validation
    held_out = f"with each of {validation.folds} {validation.held_out} held out in turn"
    click.echo(f"balanced accuracy {model.balanced_accuracy:.1%}, {held_out}")
    test = f"p = {model.p_value:.3g}, from {validation.permutations} permutations"
    click.echo(f"chance {1 / len(model.classes):.1%}; {test}")
    if validation.power_alone is not None:
        verdict = ", so this score is no evidence of synchrony" * (validation.power_alone >= model.balanced_accuracy)
        click.echo(f"band power alone reaches {validation.power_alone:.1%} on the same folds{verdict}")
    elif list(model.columns) != ["power"]:
        click.echo("band power alone was not scored: that needs the recordings, or results that hold power")
    click.echo(f"accuracy {model.accuracy:.1%} of all trials")
    click.echo("confusion matrix:")
    rows = [[f"true {name}", *map(str, row)] for name, row in zip(model.classes, validation.confusion, strict=True)]
    console.table([["", *(f"as {name}" for name in model.classes)], *rows])

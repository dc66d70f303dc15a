from typing import TYPE_CHECKING

import click

from rtsync.cli import console, options, signals
from rtsync.cli.compare import events_option, span_option
from rtsync.settings import Settings

if TYPE_CHECKING:
    from rtsync.offline.classify.model import Model

_SIGNIFICANT = 0.05


@click.command("train")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@events_option(required=True)
@span_option(required=True)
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
    events: tuple[str, ...],
    span: str,
    out: str,
    permutations: int,
    duration: float | None,
) -> None:
    """Fit a classifier to cued trials, and say how good it is."""
    from rtsync import paths

    target = paths.writable(out, [".json"], inputs=[paths.existing(file) for file in files])
    console.announce_compiling()
    from rtsync.errors import said_once
    from rtsync.offline.classify import training
    from rtsync.offline.runs import open_runs
    from rtsync.offline.trials import TrialPlan

    with said_once():
        given = settings if settings.model_fields_set else None  # Saved results bring their own.
        runs = open_runs(files, given, duration, progress=True)
        plan = TrialPlan.of(runs, ",".join(events), span, training.FEWEST_TRIALS)
        training.check_classes(plan.events)
        trials = plan.cut(runs)
    model = training.train(trials, permutations=permutations, progress=True)
    with signals.unwinding():
        model.save(target)
    click.echo(console.printable(trials.summary))
    _describe(model)
    click.echo(console.printable(f"wrote {target}"))


def _describe(model: "Model") -> None:
    validation = model.validation
    click.echo(f"accuracy {model.accuracy:.1%}, with each of {validation.folds} {validation.held_out} held out in turn")
    click.echo(f"chance {model.chance:.1%}; p = {model.p_value:.3g}, from {validation.permutations} permutations")
    click.echo("confusion matrix:")
    rows = [[f"true {name}", *map(str, row)] for name, row in zip(model.classes, validation.confusion, strict=True)]
    console.table([["", *(f"as {name}" for name in model.classes)], *rows])
    if (least := 1 / (validation.permutations + 1)) > _SIGNIFICANT:
        console.message(f"warning: with so few permutations, p cannot be under {least:.3g}: raise --permutations")
    elif model.p_value > _SIGNIFICANT:
        console.message("warning: shuffled labels often do as well, so this model may have learnt nothing")

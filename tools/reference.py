"""A hook of MkDocs that fills in the reference pages from the commands' help, the settings and the docstrings.

A page asks for a part with a comment, such as ``<!-- commands -->``, which a reader of the repository does not see.
"""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

import rtsync
from rtsync.cli import group
from rtsync.measures import MEASURES

RETURNED = {
    "rtsync.core.health.Health": "bad_channels bridged missing gaps true_sfreq wrong_rate warnings",
    "rtsync.core.design.BandDesign": "",
    "rtsync.lsl.client.Subscription": "pull close",
    "rtsync.offline.trials.Trials": "summary settings times measures bands pairs channels group_means features "
    "feature_names",
    "rtsync.offline.classify.model.Model": "accuracy balanced_accuracy chance p_value confusion feature_names predict "
    "probabilities save",
    "rtsync.offline.explore.CoherenceMap": "plot",
    "rtsync.offline.explore.Modes": "",
}
"""The classes that users get but do not make, with their public methods and properties."""
MADE = {
    "rtsync.settings.fields.Settings": "replace window_of",
    "rtsync.core.processor.Processor": "push restart pairs bands rate delay delays warm_up health impulse_response",
    "rtsync.frames.series.Frames": "measures bands pairs channels markers settings delays group_means matrix to_mne "
    "to_pandas concatenate",
    "rtsync.frames.single.Frame": "bands pairs groups channels names",
    "rtsync.simulate.Simulator": "read",
}


def public_names() -> dict[str, list[str]]:
    """Each public function and class by its full name, with its public members."""
    functions = [thing for name in rtsync.__all__ if inspect.isfunction(thing := getattr(rtsync, name))]
    classes = {name: members.split() for name, members in (MADE | RETURNED).items()}
    return {f"{function.__module__}.{function.__name__}": [] for function in functions} | classes


def python() -> Iterator[str]:
    for name, members in public_names().items():
        yield f"::: {name}\n    options:\n      members: {members or 'false'}\n"


def commands() -> Iterator[str]:
    """The flags of settings are the same everywhere, so they are only named."""
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        own = click.Context(command, info_name=name)
        usage = " ".join(command.collect_usage_pieces(own)[1:])
        yield f"### rtsync {name}\n\n```text\nrtsync {name} {usage}\n```\n\n{inspect.cleandoc(command.help)}\n"
        flags = [flag for flag in command.params if isinstance(flag, click.Option) and not flag.hidden]
        settings = [flag for flag in flags if flag.name in rtsync.Settings.model_fields]
        yield "| Flag | Meaning |\n|---|---|"
        for flag in flags:
            if flag not in settings:
                spelling, meaning = flag.get_help_record(own)
                yield f"| `{spelling}` | {_cell(meaning)} |"
        if len(settings) == len(rtsync.Settings.model_fields):
            yield "\nIt takes all the [settings](#settings) too."
        elif settings:
            yield f"\nIt also takes these [settings](#settings): {', '.join(f'`{one.opts[0]}`' for one in settings)}."
        yield ""


def settings() -> Iterator[str]:
    yield "| Key | Flag | Default | Meaning |\n|---|---|---|---|"
    for key, field in rtsync.Settings.model_fields.items():
        flag = "{flag} {metavar}".format(**field.json_schema_extra)
        default = ", ".join(field.default) if isinstance(field.default, tuple) else field.default
        yield f"| `{key}` | `{flag}` | {default or ''} | {_cell(field.description)} |"


def measures() -> Iterator[str]:
    yield "| Measure | A value for each | Meaning |\n|---|---|---|"
    for name, measure in MEASURES.items():
        yield f"| `{name}` | {measure.per} | {_cell(measure.summary)} |"


def _cell(text: str) -> str:
    return re.sub(r"([|*\[\]])", r"\\\1", text).replace("<", "&lt;")  # Markdown has no escape for it.


def on_page_markdown(markdown: str, **_: Any) -> str:
    parts = {part.__name__: part for part in (python, commands, settings, measures)}
    return re.sub(r"<!-- (\w+) -->", lambda match: "\n".join(parts[match[1]]()), markdown)


def on_config(config: Any) -> None:
    """The site's menu is the index page's list of pages, under its headings."""
    _, *sections = re.split(r"^## ", Path(config.docs_dir, "index.md").read_text(encoding="utf-8"), flags=re.MULTILINE)
    config.nav = [{"Contents": "index.md"}]
    for section in sections:
        pages = [{title: page} for title, page in re.findall(r"^\| \[(.*?)\]\((.*?)\)", section, re.MULTILINE)]
        config.nav.append({section.partition("\n")[0]: pages})

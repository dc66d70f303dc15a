"""The ``rtsync`` command. Each subcommand imports what it needs when it runs, so ``--help`` is instant."""

import gc
import os
import sys
from importlib import import_module

import click

from rtsync import __version__
from rtsync.cli import console, signals
from rtsync.errors import InputError, unknown

_COMMANDS = (
    "demo", "device", "streams", "run", "monitor", "report", "replay",
    "info", "analyze", "design", "compare", "train", "table",
)  # fmt: skip
_LIVE = ("demo", "device", "run", "monitor", "replay")
# Importing Numba makes millions of lasting objects. At Python's usual threshold, walking them again and again takes a
# seventh of the time of a short command. A live one keeps the usual, since its pauses must stay short.
_OBJECTS_TO_A_COLLECTION = 100_000


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in _COMMANDS:
            raise unknown("command", cmd_name, _COMMANDS)
        command: click.Command = import_module(f"rtsync.cli.{cmd_name}").command
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="rtsync")
def group() -> None:
    """Real-time EEG phase synchrony over LSL. Start with: rtsync demo"""


def main() -> None:
    if not any(command in sys.argv[1:2] for command in _LIVE):
        gc.set_threshold(_OBJECTS_TO_A_COLLECTION)
    signals.install()
    console.install()
    try:
        status = group.main(prog_name="rtsync", standalone_mode=False)
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        status = 0
    except click.UsageError as error:
        status = _fail(f"{error.format_message()} See {error.ctx.command_path if error.ctx else 'rtsync'} --help")
    except InputError as error:
        status = _fail(str(error))
    except (click.Abort, KeyboardInterrupt):
        status = signals.INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 1
    except OSError as error:
        status = _fail(f"{error.filename or 'the system says'}: {error.strerror or error}")
    except MemoryError:
        status = _fail("out of memory: use fewer channels, pairs or bands, a lower --rate, or --duration")
    console.end_status()
    gc.freeze()  # The last collection would only free what the system takes back.
    sys.exit(status)


def _fail(message: str) -> int:
    console.message(f"rtsync: error: {' '.join(message.splitlines())}")
    return 2

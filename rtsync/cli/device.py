from typing import Any

import click

from rtsync.cli import console, options, signals
from rtsync.errors import InputError
from rtsync.settings import Settings


@click.command("device", context_settings={"ignore_unknown_options": True})  # Some boards have negative numbers.
@click.argument("board", required=False)
@click.option("--serial-port", metavar="PORT", help="The dongle's port, such as COM3 or /dev/ttyUSB0.")
@click.option(
    "--address", "--mac-address", "--ip-address", "address", metavar="ADDRESS",
    help="The board's Bluetooth or IP address.",
)  # fmt: skip
@click.option("--ip-port", type=click.IntRange(1, 65535), metavar="N", help="The port of a board on the network.")
@click.option("--serial-number", metavar="TEXT", help="The board's serial number, where several are in reach.")
@click.option("--other-info", metavar="TEXT", help="What BrainFlow's manual gives as other_info for the board.")
@click.option("--file", metavar="FILE", help="For playback_file: a recording that BrainFlow wrote.")
@click.option("--master-board", metavar="BOARD", help="For playback_file and streaming: the board behind them.")
@click.option("--labels", metavar="LIST", help="Where the electrodes are, in order, such as C3,C4,O1,O2.")
@click.option("--name", metavar="NAME", help="The stream's name. By default BOARD.")
@options.duration()
@options.local
def command(
    board: str | None,
    address: str | None,
    master_board: str | None,
    labels: str | None,
    name: str | None,
    duration: float | None,
    local: bool,
    **parameters: Any,
) -> None:
    """Put a headset on LSL through BrainFlow. With no BOARD, list the boards."""
    from rtsync.lsl.library import configure
    from rtsync.paths import existing
    from rtsync.senders import device
    from rtsync.senders.outlet import eeg_outlet

    if board is None:
        rows = [
            (one.name, str(len(one.eeg_rows)), f"{one.sfreq:g}", ",".join(one.labels)) if one.eeg_rows else
            (one.name, "", "", "those of --master-board")
            for one in device.boards()
            if one.eeg_rows or one.name in device.RELAYS
        ]  # fmt: skip
        console.table([("BOARD", "CHANNELS", "RATE", "ELECTRODES"), *rows])
        return

    chosen = device.find_board(board)
    source = device.find_board(master_board) if master_board else chosen
    if source.name in device.RELAYS or (master_board and chosen.name not in device.RELAYS):
        raise InputError(f"{' and '.join(device.RELAYS)} need --master-board BOARD, and no other board takes it")
    channels = source.channels(Settings(labels=labels).labels)
    if parameters["file"]:
        parameters["file"] = str(existing(parameters["file"]))
    parameters["ip_address" if "." in (address or "") else "mac_address"] = address
    parameters = {key: value for key, value in parameters.items() if value}
    name = (name or "").strip() or board.strip()
    # The id tells two headsets of one kind apart, and lets a run know its own when that returns.
    source_id = "-".join(["rtsync-device", name, *(str(value) for _, value in sorted(parameters.items()))])

    configure(local)
    console.message(f"connecting to {chosen.name}")
    with signals.unwinding(), device.connected(chosen, source, parameters) as shim:
        outlet = eeg_outlet(name, source.sfreq, channels, source_id)
        places = ", ".join(channel.label for channel in channels) if channels[0].label else "unnamed channels"
        console.message(f"sending {name!r} at {source.sfreq:g} Hz: {places}. Ctrl-C ends it")
        if not labels and ("cyton" in source.name or not source.labels):
            console.message("warning: BrainFlow cannot know where you put the electrodes: say so with --labels")
        with signals.stoppable(duration) as stopped, console.detached():
            device.forward(shim, source, outlet, stopped, lambda count: console.status(f"{name}: {count} samples"))

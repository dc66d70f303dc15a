"""The controls for a session: the recording, the protocol, the feedback's baseline, and the participant's view."""

from collections.abc import Callable

from pyqtgraph.Qt import QtWidgets

from rtsync.live.status import DONE, PAUSED, PAUSING, READY, RUNNING, STALLED, WAITING, ProtocolStatus, Status
from rtsync.monitor.launch import Remote, Request
from rtsync.monitor.views import style
from rtsync.monitor.views.participant import ParticipantWindow
from rtsync.monitor.views.settings_dialog import SettingsDialog

_REQUESTS = {READY: "start", PAUSING: "resume", PAUSED: "resume"}
"""What the protocol's button asks for in each state. In the others it pauses."""
_STATES = {
    READY: "check the cap, then press Start",
    WAITING: "it waits for the first valid frame",
    PAUSING: "it pauses after this cue",
    PAUSED: "paused",
    STALLED: "it waits for the source",
    DONE: "done",
}


class SessionControls:
    """``for_run`` and ``for_participant`` are two rows of widgets. Those that change the run need a ``remote``."""

    def __init__(self, window: QtWidgets.QWidget, participant: ParticipantWindow, remote: Remote | None) -> None:
        self._window, self._participant, self._remote = window, participant, remote
        self._status, self._connected = Status(), False
        self.dialog = SettingsDialog(remote, window) if remote else None
        self.settings = _button("Change settings…", "Bands, window, measures and reference", self._open_settings)
        self.record = _button("Record", "Record the EEG, the results and the markers to a file", self._toggle_record)
        self.protocol = _button("Start", "Start, pause or resume the protocol", self._step_protocol)
        self.progress = style.PlainLabel()
        self.baseline = _button("New baseline", "Record the baseline of the feedback again", self._ask_for_baseline)
        self.view = _button("Participant's view", "Open it in a window of its own", participant.bring_up)
        self.sound = QtWidgets.QCheckBox("Sound", toolTip="Sound the reward and the start of each block")
        self.sound.toggled.connect(self._switch_sound)
        self.for_run = _row(self.settings, self.record)
        self.for_participant = _row(self.protocol, self.progress, self.baseline, self.sound, self.view)
        self.for_participant.layout().setStretchFactor(self.progress, 1)

    def draw(self, status: Status, connected: bool, feedback: bool, classes: bool) -> None:
        """``feedback`` and ``classes`` say whether the run has them."""
        self._status, self._connected = status, connected
        protocol, remote = status.protocol, self._remote is not None
        self.for_run.setVisible(remote)
        self.for_run.setEnabled(connected)
        self.settings.setEnabled(bool(status.settings))
        self.record.setText("Stop recording" if status.recording else "Record")
        self.for_participant.setVisible(bool(protocol) or feedback or classes)
        self.protocol.setVisible(remote and protocol is not None)
        self.protocol.setEnabled(connected and remote and protocol is not None and protocol.state != DONE)
        self.protocol.setText(self._protocol_request().capitalize())
        silence = f"No sound: {why}" if (why := self._participant.speaker.obstacle) else ""
        self.progress.setText(style.APART.join(filter(None, [_progress(protocol) if protocol else "", silence])))
        self.baseline.setVisible(remote and feedback)
        self.baseline.setEnabled(connected)
        self.sound.setChecked(self._participant.speaker.is_on)
        self.sound.setEnabled(not silence)
        if self.dialog and connected and status.settings:
            self.dialog.follow(status.settings, status.change)

    def may_close(self, close: Callable[[], object]) -> bool:
        """False while a recording or a protocol runs: then the user is asked, and an answer may call ``close``."""
        status = self._status
        if self._remote is None or not self._connected:
            return True
        if status.recording:

            def stop_and_close() -> None:
                self._send({"record": False})
                close()

            question = f"The recording to {status.recording.file} is running. Close the window?"
            style.ask(self._window, question, {"Stop recording and close": stop_and_close, "Only close": close})
        elif status.protocol and status.protocol.state not in (READY, DONE):
            question = "The protocol is under way, and the participant's view closes too. Close the window?"
            style.ask(self._window, question, {"Close": close})
        else:
            return True
        return False

    def _send(self, request: Request) -> None:
        if self._remote:
            self._remote.send(request)

    def _open_settings(self) -> None:
        if self.dialog:
            self.dialog.reopen()

    def _toggle_record(self) -> None:
        self._send({"record": self._status.recording is None})

    def _protocol_request(self) -> str:
        return _REQUESTS.get(self._status.protocol.state, "pause") if self._status.protocol else "start"

    def _step_protocol(self) -> None:
        if self._protocol_request() == "start":
            self._participant.bring_up()
        self._send({"protocol": self._protocol_request()})

    def _ask_for_baseline(self) -> None:
        question = "Discard the feedback's baseline? There are no rewards until a new one has been recorded."
        style.ask(self._window, question, {"Discard": lambda: self._send({"baseline": True})})

    def _switch_sound(self, on: bool) -> None:
        self._participant.speaker.switch(on)
        if self._participant.speaker.is_on:  # It sounds only while it is open.
            self._participant.show()


def _progress(protocol: ProtocolStatus) -> str:
    place = f"block {protocol.block} of {protocol.blocks}, {style.minutes(protocol.seconds_left)} left"
    if protocol.state == RUNNING:
        words = place + (f", cue {style.short(protocol.cue, 30)}" if protocol.cue else "")
    else:
        words = _STATES.get(protocol.state, protocol.state) + (f", at {place}" if protocol.state == PAUSED else "")
    return f"{style.short(protocol.name, 30)}: {words}"


def _button(text: str, tip: str, action: Callable[[], object]) -> QtWidgets.QPushButton:
    return QtWidgets.QPushButton(text, toolTip=tip, clicked=lambda: action())


def _row(*parts: QtWidgets.QWidget) -> QtWidgets.QWidget:
    row = QtWidgets.QWidget()
    layout = QtWidgets.QHBoxLayout(row)
    layout.setContentsMargins(0, 0, 0, 0)
    for part in parts:
        layout.addWidget(part)
    return row

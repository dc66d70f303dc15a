"""Plays the participant's tones through Qt's multimedia module, on a machine that has it and a speaker."""

from typing import Any

from pyqtgraph.Qt import QtCore

from rtsync.errors import InputError, log
from rtsync.monitor.data.tones import SAMPLE_HZ, Tones

_SAMPLE_BYTES = 2
_BUFFER_SECONDS = 0.12  # Three pictures: a late one leaves no hole in the tone, and the reward still answers soon.


class Speaker:
    """It plays only what it is given, so a window that hangs or closes leaves no reward sounding."""

    def __init__(self) -> None:
        self.obstacle = ""
        """Why there is no sound, once that has been found."""
        self._tones = Tones()
        self._output: Any = None
        self._device: Any = None

    @property
    def is_on(self) -> bool:
        return self._output is not None

    def switch(self, on: bool) -> None:
        """If sound cannot be had, the log says so once."""
        if self._output is not None:
            self._output.stop()
            self._output = self._device = None
        if on and not self.obstacle:
            handler = QtCore.qInstallMessageHandler(lambda *_: None)  # Qt tells of each sound system that it tries.
            try:
                self._output, self._device = open_output()
            except InputError as error:
                self._give_up(str(error))
            finally:
                QtCore.qInstallMessageHandler(handler)

    def play(self, reward: bool, chime: bool) -> None:
        """Call with every picture, to fill the speaker's buffer."""
        if self._output is None:
            return
        self._tones.reward = reward
        if chime:
            self._tones.chime()
        samples = self._tones.read(self._output.bytesFree() // _SAMPLE_BYTES)
        if self._device.write(samples.astype("<i2").tobytes()) < 0:
            self.switch(False)
            self._give_up("the speaker has gone")

    def _give_up(self, why: str) -> None:
        self.obstacle = why
        log.warning("going on without sound: %s", why)


def open_output() -> tuple[Any, Any]:
    """Qt's output for the default speaker, and the device to which its samples are written."""
    try:
        from PyQt5.QtMultimedia import QAudio, QAudioDeviceInfo, QAudioFormat, QAudioOutput
    except ImportError as error:
        remedy = "on Debian or Ubuntu, apt install libpulse-mainloop-glib0"
        raise InputError(f"Qt's multimedia module does not load ({str(error).partition(':')[0]}): {remedy}") from None
    form = QAudioFormat()
    form.setCodec("audio/pcm")
    form.setSampleRate(SAMPLE_HZ)
    form.setChannelCount(1)
    form.setSampleSize(8 * _SAMPLE_BYTES)
    form.setSampleType(QAudioFormat.SampleType.SignedInt)
    form.setByteOrder(QAudioFormat.Endian.LittleEndian)
    # Where no PulseAudio runs, Qt has no default speaker, but lists those of ALSA.
    speakers = [QAudioDeviceInfo.defaultOutputDevice(), *QAudioDeviceInfo.availableDevices(QAudio.Mode.AudioOutput)]
    speaker = next((one for one in speakers if not one.isNull() and one.isFormatSupported(form)), None)
    if speaker is None:
        raise InputError("no speaker was found")
    output = QAudioOutput(speaker, form)
    output.setBufferSize(_SAMPLE_BYTES * round(_BUFFER_SECONDS * SAMPLE_HZ))
    if (device := output.start()) is None:
        raise InputError("the speaker does not open")
    return output, device

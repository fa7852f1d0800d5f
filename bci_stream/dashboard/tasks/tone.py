"""The beep before a cue."""

import tempfile
import wave
from importlib import import_module
from pathlib import Path

import numpy as np
from pyqtgraph.Qt import QT_LIB, QtCore, QtWidgets


class Tone:
    """A short beep through Qt's multimedia module, or the system's bell where that is missing."""

    def __init__(self) -> None:
        self._effect = None
        try:
            multimedia = import_module(f"{QT_LIB}.QtMultimedia")
        except ImportError:
            return
        self._folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        path, n_samples = Path(self._folder.name) / "beep.wav", 4410
        tone = 12000 * np.sin(2 * np.pi * 1000 * np.arange(n_samples) / 44100) * np.hanning(n_samples)
        with wave.open(str(path), "wb") as file:
            file.setparams((1, 2, 44100, n_samples, "NONE", ""))
            file.writeframes(tone.astype("<i2").tobytes())
        self._effect = multimedia.QSoundEffect()
        self._effect.setSource(QtCore.QUrl.fromLocalFile(str(path)))

    def play(self) -> None:
        if self._effect is not None and self._effect.isLoaded():
            self._effect.play()
        else:
            QtWidgets.QApplication.beep()

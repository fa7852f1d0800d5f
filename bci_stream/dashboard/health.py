"""The strip that says whether the stream can be trusted."""

import html
import math

from pyqtgraph.Qt import QtWidgets

from bci_stream.dashboard.style import plain_label, tint
from bci_stream.dashboard.theme import theme
from bci_stream.live.source import CONNECTED, LOST, Source
from bci_stream.palette import FAULT, WARNING
from bci_stream.signals.channels import name_list
from bci_stream.signals.clock import RATE_TOLERANCE

_LATE = 0.5


class HealthStrip(QtWidgets.QStatusBar):
    def __init__(self) -> None:
        super().__init__()
        self.setStyleSheet("font-size: 9pt")
        self.fields = {
            name: plain_label() for name in ("state", "rate", "lag", "drops", "cues", "markers", "recording")
        }
        for label in self.fields.values():
            label.setMinimumWidth(1)
            self.addWidget(label)

    def _set(self, name: str, text: str, colour: str | None = None) -> None:
        label = self.fields[name]
        style = f"padding: 1px 6px; color: {theme.ink};" + (
            f"background: {tint(colour, 0.35).name()}" if colour else ""
        )
        label.setText(text)
        if style != label.styleSheet():
            label.setStyleSheet(style)

    def refresh(self, source: Source) -> None:
        health, recorder = source.health, source.recorder
        self._set("state", health.state.capitalize(), {CONNECTED: None, LOST: FAULT}.get(health.state, WARNING))
        rate = "–" if math.isnan(health.effective_rate) else f"{health.effective_rate:.1f}"
        is_off = abs(health.effective_rate / source.sfreq - 1) > RATE_TOLERANCE
        self._set("rate", f"Rate {rate} Hz (nominal {source.sfreq:g})", WARNING if is_off else None)
        self._set("lag", f"Lag {1000 * max(health.lag, 0):.0f} ms", WARNING if health.lag > _LATE else None)
        self._set(
            "drops",
            f"{health.n_dropped} samples dropped, {health.n_breaks} breaks",
            WARNING if health.n_dropped else None,
        )
        cued = [name for name, gives_cues in health.marker_streams.items() if gives_cues]
        spare = [name for name, gives_cues in health.marker_streams.items() if not gives_cues]
        attached = f"Cues: {name_list(cued, 2) or 'no stream'}"
        if spare:
            attached += f"; in sight, not taken: {name_list(spare, 2)}"
        self._set("cues", attached, WARNING if spare and not cued else None)
        ignored = f"{health.n_ignored_markers} markers ignored"
        if health.ignored_markers:
            ignored += f": {name_list([label[:16] for label in health.ignored_markers], 3)}"
        self.fields["markers"].setVisible(health.n_ignored_markers > 0)
        self._set("markers", ignored, WARNING if health.n_ignored_markers else None)
        if recorder is None:
            self._set("recording", "Not recording")
        else:
            self._set(
                "recording",
                "Recording failed" if recorder.problem else "● Recording",
                FAULT if recorder.problem else theme.muted,
            )
            self.fields["recording"].setToolTip(f"<p>{html.escape(str(recorder.path))}</p>")

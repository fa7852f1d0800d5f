"""The look of the windows, in light and dark. It follows the desktop, unless BCI_STREAM_THEME is light or dark."""

import os
from typing import Any

from pyqtgraph.Qt import QtGui, QtWidgets

_LIGHT = ("#1c2430", "#566070", "#ffffff", "#e6e9ee", "#f1f3f6", "#005f94", "#B2182B")
_DARK = ("#e8ecf1", "#a3adba", "#1b212b", "#333c49", "#11161f", "#56B4E9", "#ff8a80")
_FAMILIES = ("Segoe UI", "Helvetica Neue", "Noto Sans", "DejaVu Sans", "Arial", "Tahoma")


class Theme:
    """Text is `ink`, `muted` or `alarm`. It stands on `paper`, on the `ground` between panels, or on `faint`."""

    def __init__(self) -> None:
        self._choose(is_dark=False)

    def _choose(self, is_dark: bool) -> None:
        self.is_dark = is_dark
        self.ink, self.muted, self.paper, self.faint, self.ground, self.accent, self.alarm = (_LIGHT, _DARK)[is_dark]

    def apply(self, window: Any) -> None:
        """Before anything is put into the window. Only Qt's own style obeys a palette on every system."""
        app = QtWidgets.QApplication.instance()
        wanted = os.environ.get("BCI_STREAM_THEME", "").casefold()
        self._choose(
            wanted == "dark" if wanted in ("light", "dark") else app.palette().window().color().lightness() < 128
        )
        if app.style().objectName() != "fusion":
            app.setStyle("Fusion")
        app.setPalette(self._palette())
        if not hasattr(self, "family"):
            self.family = next((name for name in _FAMILIES if QtGui.QFont(name).exactMatch()), app.font().family())
            app.setFont(QtGui.QFont(self.family, 10))
        window.setStyleSheet(self._sheet())

    def _palette(self) -> Any:
        palette = QtGui.QPalette(QtGui.QColor(self.faint if self.is_dark else self.paper), QtGui.QColor(self.ground))
        roles = {
            self.ink: "WindowText Text ButtonText ToolTipText",
            self.paper: "Base ToolTipBase HighlightedText",
            self.muted: "PlaceholderText",
            self.accent: "Highlight Link",
        }
        for colour, names in roles.items():
            for name in names.split():
                palette.setColor(getattr(QtGui.QPalette.ColorRole, name), QtGui.QColor(colour))
        for name in ("WindowText", "Text", "ButtonText"):
            role = getattr(QtGui.QPalette.ColorRole, name)
            palette.setColor(QtGui.QPalette.ColorGroup.Disabled, role, QtGui.QColor("#838c99"))
        return palette

    def _sheet(self) -> str:
        return f"""
            #paper {{ background: {self.paper}; }}
            #title {{ font-weight: bold; padding: 2px 8px; }}
            #heading {{ font-size: 12pt; font-weight: bold; margin-top: 6px; }}
            #primary {{
                background: {self.accent}; color: {self.paper}; font-size: 12pt; font-weight: bold;
                border-radius: 5px; padding: 10px 26px;
            }}
            #primary:disabled {{ background: {self.faint}; color: {self.muted}; }}
            QCheckBox::indicator:unchecked {{ border: 1px solid {self.muted}; width: 11px; height: 11px; }}
            QTabBar {{ font-size: 11pt; }}
            QTabBar::tab {{ color: {self.muted}; padding: 6px 20px; border-bottom: 3px solid transparent; }}
            QTabBar::tab:selected {{ color: {self.ink}; border-bottom-color: {self.accent}; }}
            QTabWidget::pane {{ border: none; }}
            QToolBar {{ spacing: 6px; padding: 3px; border: none; }}
            QStatusBar::item {{ border: none; }}
        """


theme = Theme()

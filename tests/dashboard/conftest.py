import pytest
from pyqtgraph.Qt import QtCore

from tests.live.senders import PATIENCE


@pytest.fixture
def until(qtbot):
    return lambda condition: qtbot.waitUntil(lambda: bool(condition()), timeout=2000 * PATIENCE)


@pytest.fixture
def click(qtbot, until):
    def press(button):
        until(lambda: button.isEnabled() and not button.isHidden())
        qtbot.mouseClick(button, QtCore.Qt.MouseButton.LeftButton)

    return press

import pytest
from pyqtgraph.Qt import QtCore

from bci_stream.dashboard import docks
from tests.live.senders import PATIENCE


@pytest.fixture(autouse=True)
def own_layout(tmp_path_factory, monkeypatch):
    """The layout of the panels is the user's, and no test may read or change it."""
    folder = tmp_path_factory.mktemp("settings")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(folder))
    monkeypatch.setattr(docks, "user_config_path", lambda name: folder / name)


@pytest.fixture
def until(qtbot):
    return lambda condition: qtbot.waitUntil(lambda: bool(condition()), timeout=2000 * PATIENCE)


@pytest.fixture
def click(qtbot, until):
    def press(button):
        until(lambda: button.isEnabled() and not button.isHidden())
        qtbot.mouseClick(button, QtCore.Qt.MouseButton.LeftButton)

    return press

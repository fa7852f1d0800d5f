import pytest

from tests.live.senders import Rig


@pytest.fixture
def rig():
    made = []

    def make(*arguments, **keywords):
        made.append(Rig(*arguments, **keywords))
        return made[-1]

    yield make
    for one in made:
        one.loop.close()

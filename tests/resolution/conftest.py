import pytest


@pytest.fixture
def notices(caplog, comm):
    """Call it for the notices since the last call, on every rank."""

    def take():
        messages = comm.bcast(list(caplog.messages))
        caplog.clear()
        return messages

    return take

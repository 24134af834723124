import pytest


@pytest.fixture
def few_samples(monkeypatch):
    """Pictures and windows get no more points than their periods need."""
    monkeypatch.setattr("wavehmm.output.pictures.raster._PIXELS", 64**2)
    monkeypatch.setattr("wavehmm.output.fine_scale.window._FEWEST_ACROSS", (32, 32, 16))

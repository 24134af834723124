import os
import signal
import subprocess
import time

import numpy as np
import pytest
from launching import command

from wavehmm.micro.reuse.cache import TensorCache

X = np.linspace(0, 1, 60)[:, None]


@pytest.fixture
def folder(shared_path, monkeypatch):
    monkeypatch.setenv("WAVEHMM_TENSOR_CACHE", str(shared_path / "tensors"))
    return shared_path / "tensors"


@pytest.fixture
def solves(medium):
    """Samples layers of 1 and 2 + x, checks the tensors, and counts the solves."""

    def run(**keys):
        coefficients, report = medium(1, a="where(y1 < 0.5, 1, 2 + x1)", **keys).sample(X)
        np.testing.assert_allclose(coefficients.stiffness[coefficients.index, 0], 2 - 2 / (3 + X), rtol=1e-6)
        return report.solves

    return run


@pytest.mark.parametrize("model", ["classical", "memory"])
def test_a_second_run_solves_nothing(solves, model):
    assert solves(beta=0.1, model=model) > 0
    assert solves(beta="0.2 + x1", model=model) == 0


@pytest.mark.parametrize(
    "cell", [{"coupling": "dirichlet"}, {"degree": 2}, {"resolution": 8}, {"tolerance": 0}]
)
def test_other_settings_are_solved_anew(solves, cell):
    solves()
    assert solves(cell=cell) > 0


def test_tolerance_zero_writes_nothing(solves, folder):
    solves(cell={"tolerance": 0})
    assert not folder.exists()


def test_a_callable_is_known_by_its_values(medium):
    def a(y):
        return np.where(y[0] < 0.5, 1, stiff)

    for stiff, expected in ((3, 1), (7, 1), (3, 0)):
        coefficients, report = medium(1, a=a).sample(X)
        assert coefficients.stiffness.item() == pytest.approx(2 * stiff / (1 + stiff))
        assert report.solves == expected


def test_a_changed_image_file_is_solved_anew(medium, comm, shared_path):
    for pixels, tensor in (([0, 0, 0, 1], 1.25), ([0, 1, 1, 1], 2.5)):
        if comm.rank == 0:
            np.save(shared_path / "cell.npy", pixels)
        coefficients, _ = medium(1, image=shared_path / "cell.npy", phases={0: 1, 1: 5}).sample(X)
        assert coefficients.stiffness.item() == pytest.approx(tensor)


@pytest.mark.parametrize("damage", ["truncated", "overwritten", "one number"])
def test_a_damaged_file_costs_only_solves(solves, folder, comm, damage):
    solves()
    if comm.rank == 0:
        (path,) = folder.iterdir()
        content = path.read_bytes()
        if damage == "one number":
            numbers = np.array([np.frombuffer(content, "<f8", 1, i)[0] for i in range(len(content) - 8)])
            at = np.flatnonzero(np.isclose(np.nan_to_num(numbers), 1.5, rtol=1e-9))[0]
            path.write_bytes(content[:at] + np.float64(1.6).tobytes() + content[at + 8 :])
        else:
            path.write_bytes(content[:5000] if damage == "truncated" else b"?" * len(content))
    assert solves() > 0
    assert solves() == 0


def test_an_unusable_folder_costs_a_notice(solves, folder, comm, caplog):
    if comm.rank == 0:
        folder.write_text("a file in the way")
    assert solves() > 0
    assert caplog.text.count("WAVEHMM_TENSOR_CACHE") == (comm.rank == 0)


WRITER = """
import itertools, numpy as np
from wavehmm.micro.reuse.cache import TensorCache
for start in itertools.count(0, 50):
    TensorCache().save({b"%d" % i: np.full(300, float(i)) for i in range(start, start + 50)})
    print(start, flush=True)
"""


@pytest.mark.serial
def test_two_writers_killed_in_the_middle_leave_a_sound_cache(folder, caplog):
    writers = [
        subprocess.Popen(
            command("-c", WRITER), stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=os.environ
        )
        for _ in range(2)
    ]
    try:
        for writer in writers:
            assert writer.stdout.readline() == b"0\n"
        time.sleep(0.1)
    finally:
        for writer in writers:
            writer.send_signal(signal.SIGKILL)
    outputs = [writer.communicate() for writer in writers]
    assert [errors for _, errors in outputs] == [b"", b""]
    saved = 50 + max(int(start) for out, _ in outputs for start in [0, *out.split()])
    found = TensorCache().load([b"%d" % i for i in range(saved)])
    assert [row[-1] for row in found.values()] == list(range(saved))
    assert not caplog.text

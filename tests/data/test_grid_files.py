"""Grids in every format, with the axes of a material's image."""

from mpi4py import MPI

import h5py
import nrrd
import numpy as np
import PIL.Image
import pytest
import scipy.io
import tifffile

import wavehmm as wh
from wavehmm.files.data import read_data, sharing
from wavehmm.formulas import Scope

# 10 x1 + 3 x2 + 50 x3 at whole coordinates.
VOLUME = np.tensordot([10, 3, 50], np.indices((5, 4, 3)), 1).astype(np.uint8)
PAGES = VOLUME.T[:, ::-1]  # as they are displayed


def write(path):
    """Returns the grid's dimension."""
    match path.name:
        case "grey.png" | "grey.bmp" | "grey.pgm":
            PIL.Image.fromarray(PAGES[0]).save(path)
        case "rgba.png":
            PIL.Image.fromarray(PAGES[0]).convert("RGBA").save(path)
        case "palette.png":
            PIL.Image.fromarray(PAGES[0]).convert("P").save(path)
        case "deep.png":
            PIL.Image.fromarray(PAGES[0].astype(np.uint16)).save(path)
        case "volume.tif":
            tifffile.imwrite(path, PAGES.astype("f4"), photometric="minisblack")
        case "volume":
            path.mkdir()
            for i, page in enumerate(PAGES):
                PIL.Image.fromarray(page).save(path / f"s{i}.png")
        case "volume.npy":
            np.save(path, np.asfortranarray(VOLUME, ">f8"))
        case "volume.h5":
            with h5py.File(path, "w") as file:
                file["vp"], file["vs"] = VOLUME, VOLUME / 2
        case "volume.mat":
            scipy.io.savemat(path, {"vp": VOLUME, "vs": VOLUME / 2})
        case "volume.nrrd":
            directions = [[0, -1, 0], [0, 0, 1], [1, 0, 0]]
            header = {"space dimension": 3, "space directions": directions}
            nrrd.write(str(path), VOLUME.transpose(1, 2, 0)[::-1], header)
    return 3 if path.stem == "volume" else 2


def grid(data, text, points, comm=MPI.COMM_SELF):
    return Scope(dimension=3, data=read_data({"g": data}, comm)).formula("f", text, {"x"})(x=points)


@pytest.mark.serial
@pytest.mark.parametrize(
    "name",
    [
        *("grey.png", "grey.bmp", "grey.pgm", "rgba.png", "palette.png", "deep.png", "volume.tif", "volume"),
        *("volume.npy", "volume.h5", "volume.mat", "volume.nrrd"),
    ],
)
def test_every_format_gives_the_same_function(name, tmp_path, caplog):
    d = write(tmp_path / name)
    dataset = "vp" if name.endswith((".h5", ".mat")) else None
    data = wh.Data(file=tmp_path / name, box=[[0] * d, [4, 3, 2][:d]], dataset=dataset)
    x = np.random.default_rng(0).uniform(0, [4, 3, 2], (50, 3)).T
    found = grid(data, "g(x1, x2)" if d == 2 else "g(x1, x2, x3)", x)
    np.testing.assert_allclose(found, [10, 3, 50][:d] @ x[:d], rtol=1e-13)
    assert caplog.messages == []


@pytest.mark.serial
def test_a_picture_in_colour_gives_its_brightness_with_a_notice(tmp_path, caplog):
    PIL.Image.new("RGB", (3, 1), "red").save(tmp_path / "red.png")
    assert grid(wh.Data(file=tmp_path / "red.png", box=[[0], [1]]), "g(x1)", [0.5]) == round(0.299 * 255)
    assert "data.g.file is in colour" in caplog.text


def with_hole(value):
    samples = np.ones((5, 3))
    samples[3, 1] = value
    return samples


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (with_hole(np.nan), r"has NaN at \(40, 0\), which is the sample \[3, 1\]"),
        (with_hole(-np.inf), r"has an infinite value at \(40, 0\)"),
        (np.ma.masked_equal(with_hole(-999), -999), "has masked entries"),
        (np.ones((5, 3, 2)), "has 5 × 3 × 2 samples, but data.g.box is in 2D"),
        (np.ones(5), "has 5 samples, but data.g.box is in 2D"),
        (np.ones((5, 1)), "two or more an axis"),
        (np.ones((5, 3), complex), "values of type complex128"),
    ],
)
def test_bad_grids_are_refused_on_every_rank(samples, message, comm):
    with pytest.raises(wh.InputError, match=f"data.g.file: the array .*{message}"):
        read_data({"g": wh.Data(file=samples, box=[[10, -1], [50, 1]])}, comm)


@pytest.mark.parametrize("has_room", [True, False])
def test_the_ranks_of_a_node_share_a_large_grid_if_a_folder_has_room(
    comm, shared_path, monkeypatch, has_room
):
    monkeypatch.setattr(sharing, "_FOLDERS", (shared_path / "missing", *[shared_path] * has_room))
    samples = np.add.outer(np.arange(501.0), 1000 * np.arange(401.0)) + has_room
    table = read_data({"g": wh.Data(file=samples, box=[[0, 0], [500, 400]])}, comm)["g"]
    np.testing.assert_array_equal(table.samples, samples)
    comm.barrier()
    assert list(shared_path.iterdir()) == []
    if comm.rank == 0:
        table.samples[0, 0] = -1
    comm.barrier()
    assert table.samples[0, 0] == (-1 if has_room or comm.rank == 0 else samples[0, 0])
    assert samples[0, 0] == has_room

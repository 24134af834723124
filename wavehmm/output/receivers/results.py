"""What a run writes of its receivers besides their traces: the index, the pictures and the summary."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wavehmm.output import folder as files
from wavehmm.output.pictures.a_scan import draw_a_scan
from wavehmm.output.pictures.gather import draw_gather
from wavehmm.output.receivers.echoes import find_echoes
from wavehmm.output.receivers.placing import PlacedReceivers
from wavehmm.output.series import probe_columns, read_series
from wavehmm.output.writing import write_text, writing
from wavehmm.physics import Physics
from wavehmm.runtime.wording import point_text


class ReceiverResults:
    """All methods are for rank 0 alone."""

    def __init__(
        self, folder: Path, receivers: Sequence[PlacedReceivers], physics: Physics, plots: bool
    ) -> None:
        self._folder, self._receivers, self._physics, self._plots = folder, receivers, physics, plots
        self._pictures = [files.trace_picture(each.name) for each in receivers if plots]
        self._files = [files.traces(each.name) for each in receivers] + self._pictures

    def check_vacancy(self, *, resuming: bool) -> None:
        """Refuse to replace a user's files. The traces that a checkpoint goes on from are the run's own."""
        if self._receivers:
            files.check_vacancy(self._folder, self._pictures if resuming else self._files)

    def write_index(self) -> None:
        """Before any of the files that it lists."""
        if not self._receivers:
            return
        with writing(place := self._folder / files.RECEIVERS):
            place.mkdir(exist_ok=True)
        positions = {each.name: each.points.tolist() for each in self._receivers}
        index = {"format": files.INDEX_FORMAT, "files": self._files, "positions": positions}
        write_text(self._folder / files.RECEIVER_INDEX, json.dumps(index) + "\n")

    def conclude(self, rows: int) -> dict[str, Any]:
        """Draw the pictures of traces with that many rows, and return what the summary gains."""
        entries = {
            each.name: {"file": files.traces(each.name), "count": len(each.points)}
            | (self._conclude_one(each) if len(each.points) == 1 else self._conclude_line(each, rows))
            for each in self._receivers
        }
        return {"receivers": entries} if entries else {}

    def _conclude_line(self, line: PlacedReceivers, rows: int) -> dict[str, Any]:
        if self._plots:
            source, target = (self._folder / name(line.name) for name in (files.traces, files.trace_picture))
            draw_gather(source, rows, line.name, line.points, self._physics, target)
        return {"line": line.points[[0, -1]].tolist()}

    def _conclude_one(self, receiver: PlacedReceivers) -> dict[str, Any]:
        columns = read_series(self._folder / files.traces(receiver.name))
        values = np.column_stack([columns[name] for name in probe_columns("u", 0, self._physics.value_shape)])
        echoes, point = find_echoes(columns["t"], values), receiver.points[0]
        is_mean = receiver.boundary is not None
        if self._plots:
            where = f"mean over {receiver.boundary}" if is_mean else f"at {point_text(point)}"
            target = self._folder / files.trace_picture(receiver.name)
            draw_a_scan(echoes, f"{receiver.name}: {where}", self._physics, target)
        return {
            "point": point.tolist(),
            **({"boundary": receiver.boundary, "area": receiver.area} if is_mean else {}),
            "peaks": [
                {"time": peak.time, "delay": peak.time - echoes.peaks[0].time, "height": peak.height}
                for peak in echoes.peaks
            ],
            "peak_frequency": echoes.peak_frequency,
        }

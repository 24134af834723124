"""Where a run records the wave."""

import numpy as np

from wavehmm.output.fine_scale.field import check_window
from wavehmm.output.receivers.placing import as_points, locate, place_receivers
from wavehmm.problem import Case
from wavehmm.simulation import CheckedProblem


class Instruments:
    """The probes and receivers of a case, found in its mesh. Refuses what is wrong with them. Collective."""

    def __init__(self, case: Case, checked: CheckedProblem) -> None:
        if case.output.window is not None:
            check_window(checked, case.output.window)
        self.probe_points: np.ndarray = as_points("output.probes", case.output.probes, checked)
        self.probes = locate("output.probes", self.probe_points, checked, "Move the probe")
        self.receivers = [place_receivers(str(name), each, checked) for name, each in case.receivers.items()]

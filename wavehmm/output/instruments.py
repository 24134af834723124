"""Where a run records the wave."""

from wavehmm.output.fine_scale.field import check_window
from wavehmm.output.series import locate_probes
from wavehmm.problem import Case
from wavehmm.simulation import CheckedProblem


class Instruments:
    """The probes of a case, found in its mesh. Refuses what is wrong in `case.output`. Collective."""

    def __init__(self, case: Case, checked: CheckedProblem) -> None:
        if case.output.window is not None:
            check_window(checked, case.output.window)
        self.probes = locate_probes(
            checked.space, case.output.probes, checked.holes.whole_space if checked.holes else None
        )

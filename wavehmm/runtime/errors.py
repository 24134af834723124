"""The errors that wavehmm raises on purpose. Collective functions raise them on every rank."""


class WavehmmError(Exception):
    """An error whose message alone tells the user what to do."""

    exit_status = 1


class InputError(WavehmmError, ValueError):
    """Bad input. The message names the key, the value and the remedy."""

    exit_status = 2


class RunError(WavehmmError, RuntimeError):
    """A run that failed: a solve did not converge, the solution is not finite, a file cannot be written."""

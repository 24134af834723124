"""The `wavehmm` command."""

from typing import NoReturn

from wavehmm.cli.commands import app
from wavehmm.runtime.entry import guarded


def main() -> NoReturn:
    guarded(lambda: app(prog_name="wavehmm"), needs_fenics=False)

"""`python -m wavehmm` is the same as `wavehmm`."""

from wavehmm.cli import main

if __name__ == "__main__":
    main()

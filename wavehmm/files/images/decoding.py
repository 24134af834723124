"""What the readers of images share: their refusals, and units of length."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from mpi4py import MPI

from wavehmm.files.reading import BadFile
from wavehmm.runtime.parallel import memory_of_a_rank

type Shape = tuple[int, ...]
# Called with the numbers of pixels before they are decoded. It refuses too many.
type Room = Callable[[Shape], None]

# The samples, their codes and labels, and the copies made while sorting and sharing them.
BYTES_A_PIXEL = 32
_METRES = {"m": 1.0, "meter": 1.0, "cm": 1e-2, "mm": 1e-3, "nm": 1e-9, "pm": 1e-12, "å": 1e-10}
_METRES |= dict.fromkeys(("um", "µm", "μm", r"\u00b5m", "micron", "microns"), 1e-6)
_METRES |= dict.fromkeys(("in", "inch"), 0.0254)


def room_for(bytes_later: Callable[[Shape], int], bytes_a_pixel: int) -> Room:
    available = memory_of_a_rank(MPI.COMM_SELF)

    def require(shape: Shape) -> None:
        axes = tuple(int(count) for count in shape if count != 1)
        needed = bytes_a_pixel * math.prod(axes)
        if needed and 1 <= len(axes) <= 3:
            needed = max(needed, bytes_later(axes))
        if needed > available:
            raise BadFile(
                f"has {' × '.join(map(str, axes))} pixels, which need about {needed / 1e9:.3g} GB of memory, "
                f"and there are {available / 1e9:.3g} GB. Crop it, or shrink it"
            )

    return require


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    try:
        yield
    except (BadFile, MemoryError):
        raise
    except Exception as error:  # Each decoder has errors of its own.
        raise BadFile(f"is a truncated or damaged {kind} file ({error}). Export or copy it again") from None


def blurred(what: str) -> BadFile:
    return BadFile(
        f"{what}, whose compression blurs the phases. Save the original as PNG, or as TIFF with LZW"
    )


def in_one_unit(lengths: Sequence[float], units: Sequence[str]) -> tuple[float, ...]:
    """NaN if the units differ and one is unknown."""
    names = [str(unit).strip().lower() for unit in units]
    if len(set(names)) <= 1:
        return tuple(map(float, lengths))
    return tuple(length * _METRES.get(name, math.nan) for length, name in zip(lengths, names, strict=True))

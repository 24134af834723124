"""Draw fibres.png, the unit cell of demos/composite.toml: white, flat, tilted fibres in a black resin.

python demos/inputs/draw_fibres.py
"""

from pathlib import Path

import numpy as np
import PIL.Image

PIXELS = 96
HALF_AXES = (0.23, 0.075)
FIBRES = [(0.2, 0.15, 35), (0.72, 0.2, 25), (0.3, 0.5, 30), (0.85, 0.58, 40), (0.1, 0.86, 30), (0.6, 0.8, 35)]

centres = (np.arange(PIXELS) + 0.5) / PIXELS
y1, y2 = np.meshgrid(centres, centres[::-1])  # A picture's first row is its top.
inside = np.zeros((PIXELS, PIXELS), dtype=bool)
for centre1, centre2, degrees in FIBRES:
    # A fibre that leaves on one side comes back on the other.
    offset = (y1 - centre1 + 0.5) % 1 - 0.5 + 1j * ((y2 - centre2 + 0.5) % 1 - 0.5)
    offset *= np.exp(-1j * np.radians(degrees))
    inside |= (offset.real / HALF_AXES[0]) ** 2 + (offset.imag / HALF_AXES[1]) ** 2 < 1
PIL.Image.fromarray(np.where(inside, 255, 0).astype(np.uint8)).save(Path(__file__).with_name("fibres.png"))

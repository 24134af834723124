"""Draw ground.tif for demos/shot.toml: the P speed in m/s, every 10 m. The first row is the surface.

python demos/inputs/draw_ground.py
"""

from pathlib import Path

import numpy as np
import tifffile

x1, depth = np.meshgrid(np.linspace(-1000, 1000, 201), np.linspace(0, 1000, 101))
speed = np.select([depth < 295, depth < 500 + 0.1 * x1], [2000, 2800], 3400)
tifffile.imwrite(Path(__file__).with_name("ground.tif"), speed.astype(np.uint16), compression="zlib")

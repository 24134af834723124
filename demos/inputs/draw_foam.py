"""Draw foam.tif, the unit cell of demos/porous_solid.toml: a white solid round a black, open pore.

python demos/inputs/draw_foam.py
"""

from pathlib import Path

import numpy as np
import tifffile

VOXELS = 24
RADIUS = 0.55  # above a half, so that the pores of neighbouring cells join

from_centre = np.linalg.norm((np.indices((VOXELS,) * 3) + 0.5) / VOXELS - 0.5, axis=0)
slices = np.where(from_centre < RADIUS, 0, 255).astype(np.uint8)
tifffile.imwrite(Path(__file__).with_name("foam.tif"), slices, compression="zlib", metadata=None)

"""The default linear solver against LU and against CG with Jacobi, on a stiff inclusion in a soft medium.

The times are those of whole runs, with the set-up of the solver. All go through `wh.states`, and differ only
in `solver.step`.
"""

from benchmarks.harness import measure, print_table, require_agreement

CONTRASTS = (1e2, 1e4, 1e6, 1e8, 1e10)
# The shape of the elements, their degree and numbers; the inclusion's shape and half width; the steps.
_WORK = (
    ("interval", 1, "4000", "cube", 0.05, 200),
    ("quadrilateral", 1, "64x64", "cube", 0.047, 20),
    ("quadrilateral", 1, "64x64", "cube", 0.047, 400),
    ("quadrilateral", 1, "256x256", "cube", 0.008, 20),
    ("triangle", 2, "80x80", "ball", 0.2, 60),
    ("hexahedron", 1, "20x20x20", "cube", 0.05, 60),
    ("tetrahedron", 1, "24x24x24", "ball", 0.25, 20),
)
# Solids, with Poisson's ratio and the distances between nodes that an S wave crosses in a step.
_SOLIDS = (
    (("triangle", 2, "56x56", "ball", 0.2, 60), 0.49, 0.64),
    (("quadrilateral", 1, "128x128", "cube", 0.05, 20), 0.3, 20),
    (("hexahedron", 1, "14x14x14", "cube", 0.15, 60), 0.49, 0.64),
    (("tetrahedron", 1, "16x16x16", "ball", 0.25, 10), 0.3, 5),
)
_SOLID_CONTRASTS = (1, 1e2, 1e6)
_QUICK = (("quadrilateral", 1, "32x32", "cube", 0.1, 10), ("tetrahedron", 1, "8x8x8", "ball", 0.3, 10))
# At the highest contrast the rounding of A u is a millionth of the soft medium's forces, at every node.
_AGREEMENT = 1e-4


def run(quick: bool) -> None:
    contrasts = CONTRASTS[::4] if quick else CONTRASTS
    rows = [_row(work, contrast) for work in (_QUICK if quick else _WORK) for contrast in contrasts]
    for work, poisson, courant in [(_QUICK[0], 0.49, 5)] if quick else _SOLIDS:
        solid = f", ν = {poisson}, Courant {courant}"
        rows += [_row(work, k, solid, "--poisson", poisson, "--courant", courant) for k in _SOLID_CONTRASTS]
    print_table(
        "Seconds of a run on one core. CG is stopped at ten times the default, and extrapolated.",
        ("work", "steps", "contrast", "default", "LU", "CG, Jacobi", "default / better", "u differs by"),
        rows,
    )


def _row(work: tuple[object, ...], contrast: float, remark: str = "", *options: object) -> tuple[object, ...]:
    shape, degree, elements, inclusion, _, steps = work
    label = f"{inclusion} in {elements}, {shape} {degree}{remark}"
    measured = measure("benchmarks.contenders.inclusion", *work, contrast, *options)
    ours, *rivals = (measured[name] for name in ("default", "lu", "jacobi"))
    difference = require_agreement(label, ours["u"], rivals[0]["u"], _AGREEMENT)
    seconds = [each["seconds"] for each in (ours, *rivals)]
    return label, steps, f"{contrast:.0e}", *seconds, seconds[0] / min(seconds[1:]), difference

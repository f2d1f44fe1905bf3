"""Draws one scene of any kind."""

import numpy as np

from training.scenes import brains, imaging, organs, phantoms, real, tissues
from training.scenes.canvas import REST, Canvas, Form, Scene
from training.scenes.random import RandomGenerator
from training.scenes.sources import Sources, pick_case

_KINDS = ("scanned", "planted", "painted", "brain", "organs", "folded", "scattered", "phantom")
_SHARES = {
    "flat": (46, 5, 5, 6, 17, 2, 13, 6),
    "even": (47, 4, 6, 20, 10, 3, 4, 6),
    "thick": (56, 5, 7, 10, 15, 2, 3, 2),
}
_FEWEST_VOXELS = 12


def draw_scene(rng: RandomGenerator, sources: Sources, form: Form, *, generated: bool = True) -> Scene:
    """Scenes that are wholly `generated` need no sources."""
    cut = {
        "scanned": (real.scanned, sources.scans),
        "planted": (real.planted, sources.scans if generated else []),
        "painted": (real.painted, sources.maps),
        "brain": (brains.brain, sources.heads),
    }
    while True:
        kind = rng.pick(_KINDS, _SHARES[form])
        if kind in cut and (case := pick_case(rng, cut[kind][1], form)):
            canvas, image = cut[kind][0](rng, case, form)
        elif kind not in cut and generated:
            canvas, image = _generated(rng, kind, form)
        else:
            continue
        if rng.odds(0.25 if kind == "phantom" else 0.04):  # a mask with gaps, which may cut a structure in two
            gaps = np.abs(canvas.noise(canvas.size * rng.scale(0.4, 2))) < rng.scale(0.02, 0.12)
            if rng.odds(0.4) and len(inside := np.argwhere((canvas.truth > 0) & (canvas.truth < REST))):
                gaps = np.abs(canvas.beyond(rng.pick(inside) * canvas.spacing, 0).field) < canvas.spacing.max()
            canvas.truth[gaps] = 0
        counts = np.bincount(canvas.truth.ravel(), minlength=256)
        present = np.flatnonzero(counts[1:] >= _FEWEST_VOXELS) + 1
        if len(present) >= 2:
            table = np.full(256, len(present) if present[-1] == REST else 0, np.uint8)
            table[0], table[present] = 0, np.arange(1, len(present) + 1)
            return Scene(image, table[canvas.truth], canvas.spacing, int(table[REST]))


def _generated(rng: RandomGenerator, kind: str, form: Form) -> tuple[Canvas, np.ndarray]:
    if form == "flat":
        side, depth, thickness = rng.scale(90, 520 if kind == "scattered" else 400), 1, 1.0
    elif form == "even":
        side = rng.between(64, 96) if kind == "folded" else rng.between(44, 92)
        depth, thickness = int(side * rng.between(0.6, 0.9)), rng.pick((1, 1, 1, 1.5))
    else:
        side, thickness = rng.scale(64, 210), rng.scale(2, 9)
        depth = int(np.clip(side * rng.between(0.3, 0.9) / thickness, 6, 450_000 / side**2))
    shape = (int(side * rng.between(0.87, 1.15)), int(side * rng.between(0.87, 1.15)), depth)
    canvas = Canvas(rng, shape, np.array([1.0, 1.0, thickness]), rng.pick((1, 2, 3), (8, 1, 1.5)))
    if kind == "phantom":
        return canvas, phantoms.phantom(canvas)
    {"organs": organs.organs, "folded": tissues.folded, "scattered": tissues.scattered}[kind](canvas)
    return canvas, imaging.scan(canvas, plain=kind == "folded")

"""Draws one scene of any kind."""

from functools import partial

import numpy as np

from training.scenes import imaging, organs, real, tissues
from training.scenes.canvas import REST, Canvas, Scene
from training.scenes.random import RandomGenerator

_KINDS = {"organs": 36, "folded": 23, "scattered": 13, "real": 20, "repainted": 3, "planted": 7}
_FEWEST_VOXELS = 12


def draw_scene(rng: RandomGenerator, families: real.Families, *, wider: bool) -> Scene:
    """Without `families` of real cases, every scene is generated. The `wider` mix has more kinds of brain."""
    kinds = list(_KINDS)[: None if families else 3]
    while True:
        kind = rng.pick(kinds, [_KINDS[name] for name in kinds])
        canvas, image = _generated(rng, kind, wider) if kind in kinds[:3] else _from_real(rng, kind, families)
        counts = np.bincount(canvas.truth.ravel(), minlength=256)
        present = np.flatnonzero(counts[1:] >= _FEWEST_VOXELS) + 1
        if len(present) >= 2:
            table = np.full(256, len(present) if present[-1] == REST else 0, np.uint8)
            table[0], table[present] = 0, np.arange(1, len(present) + 1)
            return Scene(image, table[canvas.truth], canvas.spacing, int(table[REST]))


def _generated(rng: RandomGenerator, kind: str, wider: bool) -> tuple[Canvas, np.ndarray]:
    form = rng.pick(
        ("flat", "even", "thick"), {"organs": (5, 2.7, 2.5), "folded": (3, 5.5, 1.5), "scattered": (6.5, 2.5, 1)}[kind]
    )
    if form == "flat":
        side, depth, thickness = rng.scale(70, 330), 1, 1.0
    elif form == "even":
        side = rng.between(64, 96) if kind == "folded" else rng.between(40, 84)
        depth, thickness = int(side * rng.between(0.6, 0.9)), rng.pick((1, 1, 1, 1.5))
    else:
        side, thickness = rng.between(64, 150), rng.scale(2, 8)
        depth = int(np.clip(side * rng.between(0.35, 0.9) / thickness, 6, 24))
    shape = (int(side * rng.between(0.87, 1.15)), int(side * rng.between(0.87, 1.15)), depth)
    canvas = Canvas(rng, shape, np.array([1.0, 1.0, thickness]), rng.pick((1, 2, 3), (8, 1, 1.5)))
    {"organs": organs.organs, "folded": partial(tissues.folded, wider=wider), "scattered": tissues.scattered}[kind](
        canvas
    )
    return canvas, imaging.scan(canvas, plain=kind == "folded")


def _from_real(rng: RandomGenerator, kind: str, families: real.Families) -> tuple[Canvas, np.ndarray]:
    canvas = real.cut_from(rng, families)
    if kind == "repainted":
        real.repaint(canvas)
    elif kind == "planted":  # generated structures among real surroundings, which keep their fine texture
        smooth = imaging.blurred(canvas, canvas.level, 1.5)
        detail, canvas.level = canvas.level - smooth, smooth.copy()
        outside, canvas.truth[:], canvas.labels = canvas.truth == 0, REST, 0
        organs.add_structures(canvas)
        painted = imaging.blurred(canvas, (canvas.part > 0)[..., None].astype(np.float32), 0.7)
        canvas.level = (
            smooth + imaging.blurred(canvas, canvas.level - smooth, 0.7) + detail * (1 - rng.between(0, 0.7) * painted)
        )
        canvas.truth[outside & (canvas.truth == REST)] = 0
    image = canvas.level * np.exp(rng.scale(0.01, 0.15) * canvas.noise(canvas.size * 0.7))[..., None]
    image += rng.scale(0.004, 0.05) * rng.numpy.standard_normal(image.shape, np.float32)
    return canvas, imaging.finish(canvas, image)

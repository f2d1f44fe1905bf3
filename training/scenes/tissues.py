"""Structures that are everywhere: folded layers, scattered lesions, cells and vessels."""

import numpy as np

from training.scenes import organs
from training.scenes.canvas import ALL, REST, Canvas, Shape
from training.scenes.random import RandomGenerator
from training.scenes.surroundings import body_outline, clutter, specks, vessels


def brain_tones(rng: RandomGenerator, channels: int) -> np.ndarray:
    """Of fluid, cortex and core, by channel."""
    steps = np.array([-rng.between(0.2, 0.42), 0, rng.between(0.11, 0.35)])
    gains = [rng.pick((1, 1, -1)) * rng.between(0.7, 1) for _ in range(channels)]
    tones = (rng.between(0.35, 0.7) + steps[:, None] * gains).clip(0.03)
    return tones[[0, 2, 1]] if rng.odds(0.12) else tones


def folded(canvas: Canvas) -> None:
    """A cortex over a core, with fluid in its clefts and cavities, inside the layers of a head."""
    rng = canvas.rng
    wanted = rng.pick(("tissues", "head", "some", "lesions", "tumour"), (9, 4.5, 3 if canvas.long.all() else 9, 2.5, 3))
    centre, channels = canvas.spot(0.47), canvas.level.shape[3]
    offsets = canvas.offsets(centre)
    radii = np.maximum(canvas.extent, canvas.size * 0.7) * rng.between(0.42, 0.52) * (0.85 if wanted == "head" else 1)
    norm = np.sqrt(sum((offset / np.float32(radius)) ** 2 for offset, radius in zip(offsets, radii, strict=True)))
    depth = (1 - norm + 0.025 * canvas.noise(canvas.size / 3)) * np.float32(radii[:2].mean())
    fluid, cortex, core = brain_tones(rng, channels)

    def label(of: str = "tissues head") -> int:
        return canvas.new_label() if wanted in of.split() else REST

    outside = 0 if wanted != "head" and rng.odds(0.68) else REST
    canvas.truth[:] = outside
    if wanted == "head" or (outside and rng.odds(0.35)):
        layers = np.cumsum([canvas.size * rng.scale(0.012, 0.045) + 1 for _ in range(rng.whole(2, 4))])
        painted = []
        for reach in layers[::-1]:
            wavy = depth + reach * (1 + 0.22 * canvas.noise(canvas.size / 7, fine_share=0.4))
            tone = rng.pick((canvas.tone() * 1.4, cortex, fluid * 0.4, core)) + rng.numpy.normal(0, 0.04)
            painted.append((tone, label("head")))
            canvas.paint(Shape(ALL, wavy), *painted[-1])
        for _ in range(rng.whole(0, 2)):  # the layers also mingle
            pockets = patches(canvas, canvas.size * rng.scale(0.04, 0.12), rng.between(0.5, 1.3))
            canvas.paint(Shape(ALL, np.minimum(pockets, depth + layers[-2])), *rng.pick(painted))
    elif outside:
        canvas.air = depth <= 0

    thickness = rng.scale(1.7, 4) * (1 if canvas.long.all() else canvas.size / 170 + 0.3)
    grain = thickness * rng.between(2, 4)
    clefts = np.abs(canvas.noise(grain, fine_share=0.12)) * (grain / 1.25)
    clefts += 0.6 * np.maximum(depth - np.float32(radii[:2].mean() * rng.between(0.3, 0.65)), 0)
    # Some atlases have a tight mask, and count what little outer fluid is left as cortex.
    tight = wanted == "tissues" and rng.odds(0.4)
    gap = (rng.between(-1, -0.1) if tight else rng.between(-0.2, 1)) + rng.between(0.2, 0.7) * canvas.noise(grain)
    if tight:
        gap += rng.between(0, 0.7)
    elif wanted in ("tissues", "head"):  # pools of fluid, wide enough for strokes to land in
        gap += rng.between(1, 2.5) * np.maximum(canvas.noise(1.5 * grain) - 0.4, 0)
    solid = np.minimum(depth - (rng.between(0, 1) if tight else rng.between(0.8, 3.5)), clefts) - gap
    fluid_label, cortex_label, core_label = label(), label(), label()
    outer_label = cortex_label if tight else fluid_label
    cavity_label = label() if outer_label == fluid_label and rng.odds(0.07) else fluid_label
    canvas.paint(Shape(ALL, depth), fluid, outer_label)
    if wanted == "some":
        some = rng.numpy.permutation([canvas.new_label(), REST, REST if rng.odds(0.7) else canvas.new_label()])
        cortex_label, core_label, cavity_label = some if rng.odds(0.7) else (REST, some.min(), REST)
    canvas.paint(Shape(ALL, solid), cortex, cortex_label)
    canvas.paint(
        Shape(ALL, solid - thickness * (1 + 0.15 * canvas.noise(grain))),
        core,
        core_label,
        soft=rng.pick((0, 0, 0.7, 1.5)),
    )
    for _ in range(rng.whole(0, 3)):
        nucleus = canvas.blob(centre + canvas.direction() * canvas.size * 0.11, canvas.size * rng.between(0.04, 0.09))
        own = label() if rng.odds(0.08) else cortex_label
        canvas.paint(nucleus, cortex + rng.between(0, 0.6) * (core - cortex), own, soft=rng.between(0, 3))
    for _ in range(rng.whole(1, 3)):
        cavity = canvas.blob(
            centre + canvas.direction() * canvas.size * 0.08,
            canvas.size * rng.between(0.03, 0.075),
            stretch=3.2,
            lumps=0.2,
        )
        canvas.paint(cavity, fluid, cavity_label)

    if wanted == "some" and rng.odds(0.5):  # one side only
        side = np.broadcast_to(offsets[rng.whole(0, 1)], canvas.shape)
        canvas.paint(Shape(ALL, np.minimum(rng.between(0.3, 1.2) - np.abs(side), depth)), fluid)
        canvas.truth[(side < 0) & (canvas.truth > 0)] = REST
    elif wanted == "lesions":
        spots = patches(canvas, rng.scale(3, 9), rng.between(1.5, 2.6))
        tone = canvas.tone_beside(core, 0.25, 0.7)
        canvas.paint(
            Shape(ALL, np.minimum(spots, solid - thickness)), tone, canvas.new_label(), soft=rng.between(0, 2.5)
        )
    elif wanted == "tumour":
        organs.tumour(canvas, centre + canvas.direction() * canvas.size * 0.17, canvas.size * rng.between(0.1, 0.22))
    if not outside:
        canvas.truth[depth <= 0] = 0


def scattered(canvas: Canvas) -> None:
    rng = canvas.rng
    kind = rng.pick((_cells, _vessels, _infiltrates, _mosaic), (3, 3, 3, 1.7))
    canvas.level[:] = canvas.tone()
    if kind is not _mosaic and rng.odds(0.35):
        clutter(canvas)
        canvas.level += rng.between(0.3, 0.8) * (canvas.level.mean(axis=(0, 1, 2)) - canvas.level)
    kind(canvas, np.median(canvas.level[::4, ::4], axis=(0, 1, 2)))
    if kind is not _mosaic and rng.odds(0.3):
        body_outline(canvas)


def _cells(canvas: Canvas, ground: np.ndarray) -> None:
    rng = canvas.rng
    radius = max(canvas.size * rng.scale(0.015, 0.07), 2)
    room = np.prod(canvas.extent[canvas.long] / (2 * radius))
    cells = specks(canvas, int(np.clip(room * rng.scale(0.02, 0.7), 4, 400)), radius)
    cells = cells.grown(radius * rng.between(0.05, 0.25) * canvas.noise(radius * 1.3))
    tone, label = canvas.tone_beside(ground, 0.15, 0.8), canvas.new_label()
    if rng.odds(0.25):
        canvas.paint(specks(canvas, rng.whole(5, 40), radius), canvas.tone())
    canvas.paint(cells, tone, label, soft=rng.between(0, radius / 2))
    if rng.odds(0.45):  # some that look quite different, and may still be wanted
        others = specks(canvas, rng.whole(3, 30), radius)
        canvas.paint(others, canvas.tone_beside(ground, 0.2, 0.8), label if rng.odds(0.7) else REST)
    varied = 1 + rng.between(0, 0.35) * canvas.noise(3 * radius)[..., None]
    canvas.level[:] = np.where(cells.field[..., None] > 0, ground + (canvas.level - ground) * varied, canvas.level)
    if radius > 3 and rng.odds(0.5):
        inner = rng.pick((canvas.tone_beside(tone, 0.15, 0.7), ground + rng.numpy.normal(0, 0.06)))
        canvas.paint(
            cells.grown(-radius * rng.between(0.25, 0.5)), inner, canvas.new_label() if rng.odds(0.7) else label
        )


def _vessels(canvas: Canvas, ground: np.ndarray) -> None:
    rng = canvas.rng
    tree = vessels(canvas, rng.whole(2, 6), rng.scale(1.3, 3.8), rng.whole(2, 3))
    before = canvas.level.copy()
    canvas.paint(tree, canvas.tone_beside(ground, 0.1, 0.6), canvas.new_label(), soft=rng.between(0, 2))
    # They darken or brighten whatever lies there, and uneven light may outweigh them.
    canvas.level[:] = before + (canvas.level - before) * (1 + 0.2 * canvas.noise(canvas.size / 8)[..., None])
    canvas.level += rng.scale(0.02, 0.2) * canvas.noise(canvas.size / 3)[..., None]


def _infiltrates(canvas: Canvas, ground: np.ndarray) -> None:
    """Hazy patches within an organ, beside things of the same look outside it."""
    rng = canvas.rng
    tone = canvas.tone_beside(ground, 0.3, 0.9)
    home = np.full(canvas.shape, 9, np.float32)
    if rng.odds(0.65):
        canvas.paint(Shape(ALL, home), ground + rng.between(0.7, 1.3) * (tone - ground))
        home[:] = -9
        for _ in range(rng.whole(1, 2)):
            organ = canvas.blob(canvas.spot(0.27), canvas.size * rng.between(0.2, 0.33))
            home[organ.box] = np.maximum(home[organ.box], organ.field)
        canvas.paint(Shape(ALL, home), ground)
    if rng.odds(0.5):
        canvas.paint(vessels(canvas, 3, 1.5, 2), tone)
    grain = canvas.size * rng.scale(0.03, 0.15)
    hazy = Shape(ALL, np.minimum(patches(canvas, grain, rng.between(0.4, 2)), home))
    canvas.paint(
        hazy,
        ground + rng.between(0.35, 0.8) * (tone - ground),
        canvas.new_label(),
        soft=rng.between(0, grain / 2),
    )
    if rng.odds(0.5):
        dense = np.minimum(hazy.field, patches(canvas, grain, rng.between(0, 1)))
        canvas.paint(Shape(ALL, dense), tone, canvas.new_label(), soft=rng.between(0, 3))


def _mosaic(canvas: Canvas, ground: np.ndarray) -> None:
    """Phases that fill all space, as in a material. One label may have several."""
    rng, tone = canvas.rng, ground
    canvas.truth[:] = canvas.new_label()
    for _ in range(rng.whole(1, 4)):
        tone = canvas.tone_beside(tone, 0.15, 0.6)
        label = rng.whole(1, canvas.labels) if canvas.labels > 1 and rng.odds(0.3) else canvas.new_label()
        canvas.paint(Shape(ALL, patches(canvas, rng.scale(2.5, 20), rng.between(0, 1))), tone, label)


def patches(canvas: Canvas, grain: float, rarity: float) -> np.ndarray:
    field = canvas.noise(grain, fine_share=0.35) + canvas.rng.between(0, 0.6) * canvas.noise(canvas.size / 3)
    return (field - rarity) * np.float32(grain / 1.6)

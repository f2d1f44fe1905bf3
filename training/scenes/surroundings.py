"""What lies around the structures: packed tissues, fat between them, vessels, a body's outline."""

import numpy as np

from training.scenes.canvas import ALL, REST, Canvas, Shape


def clutter(canvas: Canvas) -> list[Shape]:
    """Returns the regions that it packed together, which can serve as organs."""
    rng = canvas.rng
    tones = [canvas.tone() for _ in range(rng.whole(2, 5))]
    if rng.odds(0.4):  # soft tissues that differ little
        tones = [tones[0] + rng.scale(0.15, 0.6) * (tone - tones[0]) for tone in tones]
    canvas.level[:] = tones[0]

    def usual_tone() -> np.ndarray:
        return rng.pick(tones) + rng.numpy.normal(0, 0.03, len(tones[0]))

    if rng.odds(0.12):
        return []
    if rng.odds(0.3):
        _strata(canvas, tones)
    for _ in range(rng.whole(0, 3)):
        grain = canvas.size * rng.scale(0.05, 0.3)
        field = canvas.noise(grain, fine_share=rng.between(0.05, 0.5)) - rng.between(0.2, 1.3)
        canvas.paint(Shape(ALL, field * (grain / 1.5)), usual_tone(), soft=rng.pick((0, 0, 3)))
    packed, seam = [], rng.pick((0, 0.7, 1.5, 3))
    for _ in range(rng.whole(0, 12)):
        shape = canvas.blob(
            canvas.spot(0), canvas.size * rng.scale(0.04, 0.24), stretch=2.2, lumps=rng.between(0.03, 0.2)
        )
        if seam:
            canvas.paint(shape.grown(seam * (0.7 + 0.7 * canvas.noise(canvas.size / 7, shape.box))), tones[0])
        canvas.paint(shape, usual_tone() if rng.odds(0.8) else 2 * canvas.tone())
        packed.append(shape)
    if rng.odds(0.5):
        canvas.paint(vessels(canvas, rng.whole(1, 4), rng.scale(0.8, 3.5), 2), usual_tone())
    if rng.odds(0.4):
        canvas.paint(specks(canvas, rng.whole(5, 80), rng.scale(0.8, 3.5)), canvas.tone() * rng.pick((1, 2)))
    return packed


def body_outline(canvas: Canvas) -> None:
    """Air around a body, under a layer of fat. It may be far darker than any tissue, as in CT."""
    rng = canvas.rng
    x, y, _ = canvas.offsets(canvas.spot(0.42))
    radii = canvas.extent[:2] * rng.numpy.uniform(0.36, 0.62, 2)
    depth = (1 - np.hypot(x / radii[0], y / radii[1]) + 0.04 * canvas.noise(canvas.size / 3)) * radii.min()
    depth = depth.astype(np.float32)
    air = np.full(canvas.level.shape[3], rng.pick((0, 0, -1, -3.5)), float)
    if rng.odds(0.7):
        canvas.paint(Shape(ALL, canvas.size * rng.between(0.02, 0.09) - depth), canvas.tone())
    if rng.odds(0.4):
        for _ in range(rng.whole(1, 3)):
            canvas.paint(canvas.blob(canvas.spot(0.15), canvas.size * rng.scale(0.03, 0.2)), 0.85 * air)
    canvas.paint(Shape(ALL, -depth), air, REST)
    canvas.air = depth < 0


def vessels(canvas: Canvas, trees: int, radius: float, generations: int) -> Shape:
    rng, centres, radii = canvas.rng, [], []
    root = canvas.spot(0.15)
    growing = [(root if rng.odds(0.5) else canvas.spot(0.1), canvas.direction(), radius, 0) for _ in range(trees)]
    while growing:
        start, heading, width, generation = growing.pop()
        length = canvas.size * rng.between(0.4, 0.9) * 0.62**generation
        points = canvas.path(start, heading, length, max(0.7, width / 2), rng.between(0.5, 2.5))
        centres.append(points)
        radii.append(np.linspace(width, max(0.7 * width, 0.5), len(points)))
        for _ in range(rng.whole(1, 3) if generation < generations else 0):
            turned = heading + 1.1 * canvas.direction()
            growing.append((rng.pick(points), turned / np.linalg.norm(turned), max(0.65 * width, 0.55), generation + 1))
    return canvas.balls(np.concatenate(centres), np.concatenate(radii), room=0)


def specks(canvas: Canvas, count: int, radius: float) -> Shape:
    centres = np.array([canvas.spot(0) for _ in range(count)])
    return canvas.balls(centres, radius * np.exp(canvas.rng.numpy.normal(0, 0.35, count)))


def _strata(canvas: Canvas, tones: list[np.ndarray]) -> None:
    rng = canvas.rng
    height = canvas.heights(canvas.extent / 2, canvas.direction())
    for at in np.sort(rng.numpy.uniform(-0.5, 0.5, rng.whole(2, 7))) * canvas.size:
        wavy = height - np.float32(at) + canvas.size * 0.04 * canvas.noise(canvas.size / 4)
        canvas.paint(Shape(ALL, wavy), rng.pick(tones), soft=rng.pick((0, 2, 8)))

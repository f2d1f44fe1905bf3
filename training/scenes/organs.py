"""Structures that keep to one place: lumps, walled chambers, tumours, bones and chains."""

import numpy as np

from training.scenes.canvas import REST, Canvas, Shape
from training.scenes.surroundings import body_outline, clutter


def organs(canvas: Canvas) -> None:
    rng = canvas.rng
    packed = clutter(canvas)
    if rng.odds(0.45):
        body_outline(canvas)
    if len(packed) > 3 and rng.odds(0.15):
        for shape in packed[: rng.whole(1, 6)]:
            _organ(canvas, shape, canvas.tone_beside(canvas.tone_around(shape), 0.05, 0.5), canvas.new_label())
    else:
        add_structures(canvas)


def add_structures(canvas: Canvas) -> None:
    rng = canvas.rng
    count = rng.pick((1, 2, 3, 5), (14, 2, 1.5, 1))
    for _ in range(count):
        radius = max(canvas.size * rng.scale(0.05, 0.34 if count == 1 else 0.2), 3)
        kinds = (lump, chambers, tumour, bone, chain)
        rng.pick(kinds, (10, 3.5, 2, 3 if canvas.long.all() else 6, 1.5) if count < 3 else (10, 0, 0, 2, 0))(
            canvas, canvas.spot(0.27), radius
        )


def lump(canvas: Canvas, centre: np.ndarray, radius: float) -> None:
    rng, label = canvas.rng, canvas.new_label()
    style = {"stretch": rng.scale(1.15, 2.6), "lumps": rng.scale(0.03, 0.22)}
    shape = canvas.blob(centre, radius, room=6, **style)
    tone = canvas.tone_beside(canvas.tone_around(shape), 0.07, 0.9)
    _decoys(canvas, centre, radius, tone)
    if rng.odds(0.22):  # the other one of a pair
        other = canvas.blob(
            centre + canvas.direction() * radius * rng.between(2, 4), radius * rng.between(0.5, 1), **style
        )
        _organ(canvas, other, tone, rng.pick((label, label, canvas.new_label())))
    for _ in range(rng.pick((0, 1, 2, 3), (6, 2, 1, 1))):  # neighbours press into it
        dent = sum(offset**2 for offset in canvas.offsets(centre + radius * canvas.direction(), shape.box)) ** 0.5
        shape = Shape(shape.box, np.minimum(shape.field, dent - np.float32(radius * rng.between(0.4, 0.9))))
    _organ(canvas, shape, tone, label)


def chambers(canvas: Canvas, centre: np.ndarray, radius: float) -> None:
    """A cavity in a wall, perhaps with a second one that leans on it."""
    rng = canvas.rng
    radius = min(max(radius, 6), canvas.size * 0.2)
    thickness = max(radius * rng.between(0.2, 0.6), 1.8)
    cavity = canvas.blob(centre, radius, stretch=rng.scale(1.1, 2), lumps=rng.scale(0.02, 0.07), room=2.2 * radius)
    wall = cavity.grown(thickness * (1 + 0.15 * canvas.noise(radius, cavity.box)))
    wall_tone = canvas.tone_beside(canvas.tone_around(wall), 0.03, 0.5)
    filling = canvas.tone_beside(wall_tone, 0.2, 0.8)
    _decoys(canvas, centre, radius * 1.5, rng.pick((filling, wall_tone)))
    wanted = rng.pick(("all", "wall", "cavity"), (6, 1.5, 1.5))
    if rng.odds(0.65):
        second = canvas.blob(
            centre + canvas.direction() * (radius + thickness) * 0.85,
            radius * rng.between(1, 1.5),
            stretch=1.5,
            lumps=0.08,
        )
        canvas.paint(second.grown(rng.between(0.3, 1.5)), wall_tone)
        _organ(canvas, second, filling + rng.numpy.normal(0, 0.06), canvas.new_label() if wanted == "all" else REST)
    canvas.paint(wall, wall_tone, REST if wanted == "cavity" else canvas.new_label())
    if rng.odds(0.3):  # a scar
        canvas.paint(
            Shape(wall.box, np.minimum(wall.field, radius * (canvas.noise(radius, wall.box) - 0.8))),
            (wall_tone + filling) / 2,
        )
    canvas.paint(cavity, filling, REST if wanted == "wall" else canvas.new_label(), soft=rng.pick((0, 0, 2)))
    if rng.odds(0.6):
        _inclusions(canvas, cavity, radius / 3, wall_tone)


def tumour(canvas: Canvas, centre: np.ndarray, radius: float) -> None:
    """Nested and ragged."""
    rng = canvas.rng
    shape = canvas.blob(centre, radius, lumps=rng.between(0.12, 0.3))
    tone, label = canvas.tone_beside(canvas.tone_around(shape), 0.12, 0.6), canvas.new_label()
    canvas.paint(shape, tone, label, soft=rng.between(0, 4))
    depth, separate = radius * rng.between(0.2, 0.5), rng.odds(0.7)
    for _ in range(rng.whole(1, 2)):
        shape = shape.grown(-depth * (1 + 0.6 * canvas.noise(radius / 1.5, shape.box, 0.5)).clip(0.05))
        tone, depth = canvas.tone_beside(tone, 0.12, 0.8), max(radius * rng.between(0.08, 0.25), 1.5)
        canvas.paint(shape, tone, canvas.new_label() if separate else label, soft=rng.between(0, 2))


def bone(canvas: Canvas, centre: np.ndarray, radius: float) -> None:
    """Long, and straight or bent, perhaps with a head."""
    rng, heading = canvas.rng, canvas.direction()
    length, width = canvas.size * rng.between(0.5, 1.3), max(radius * rng.between(0.25, 0.6), 1.8)
    points = canvas.path(centre - heading * length * 0.3, heading, length, width / 3, rng.scale(0.2, 4))
    widths = width * np.interp(np.linspace(0, 5, len(points)), range(6), np.exp(rng.numpy.normal(0, 0.22, 6)))
    widths[0] *= rng.pick((1, 1.6))
    shape = canvas.balls(points, widths).grown(0.08 * min(width, 8) * canvas.noise(width * 1.5))
    _organ(canvas, shape, canvas.tone_beside(canvas.tone_around(shape), 0.04, 0.7), canvas.new_label(), rind=0.5)


def chain(canvas: Canvas, centre: np.ndarray, radius: float) -> None:
    """Look-alikes in a row, of which some are wanted."""
    rng, heading, radius = canvas.rng, canvas.direction(), min(radius, canvas.size / 8)
    tone, shared = canvas.tone(), canvas.new_label() if rng.odds(0.3) else 0
    spurs = [canvas.direction() for _ in range(rng.pick((0, 2, 3)))]
    for place in range(-2, 3):
        middle = centre + place * radius * 2.1 * heading
        shape = canvas.blob(middle, radius, stretch=1.3, lumps=0.07)
        if spurs:
            arms = [canvas.path(middle, way, 2.3 * radius, 1, 0.5) for way in spurs]
            spur = canvas.balls(np.concatenate(arms), np.full(sum(map(len, arms)), max(radius / 4, 1.2)))
            spur.field[shape.box] = np.maximum(spur.field[shape.box], shape.field)
            shape = spur
        _organ(canvas, shape, tone, shared or (canvas.new_label() if place == 0 or rng.odds(0.5) else REST))


def _organ(canvas: Canvas, shape: Shape, tone: np.ndarray, label: int, rind: float = 0.2) -> None:
    rng, radius = canvas.rng, max(float(shape.field.max()), 2)
    slack = rng.between(-0.3, 1) + rng.between(0, 0.06) * radius * canvas.noise(radius, shape.box)
    if rng.odds(0.4 - rind / 2):  # a capsule or a seam, which may have gaps
        width = rng.scale(0.7, 4) * (1 + rng.between(0, 1) * canvas.noise(radius, shape.box))
        canvas.paint(shape.grown(width), canvas.tone_beside(tone, 0.1, 0.7), soft=rng.pick((0, 2)))
    soft = rng.pick((0, 0, 0, 1.5, radius * rng.between(0.1, 0.6)))
    if rng.odds(rind):  # a rind of its own
        canvas.paint(shape, canvas.tone_beside(tone, 0.1, 0.7), label, slack=slack)
        canvas.paint(
            shape.grown(-rng.scale(1, 1.1 + radius / 2) * (1 + 0.4 * canvas.noise(2 * radius, shape.box))),
            tone,
            soft=soft,
        )
    else:
        canvas.paint(shape, tone, label, soft=soft, slack=slack)
    for _ in range(rng.pick((0, 1, 2), (5, 4, 1))):
        _inclusions(canvas, shape, max(radius * rng.scale(0.12, 0.8), 1.5), canvas.tone_beside(tone, 0.04, 0.5))


def _inclusions(canvas: Canvas, shape: Shape, grain: float, tone: np.ndarray) -> None:
    """They look different, and keep the label."""
    spots = (canvas.noise(grain, shape.box) - canvas.rng.between(0.6, 1.7)) * (grain / 1.5)
    canvas.paint(Shape(shape.box, np.minimum(spots, shape.field - 1)), tone, soft=canvas.rng.pick((0, grain / 2)))


def _decoys(canvas: Canvas, centre: np.ndarray, radius: float, tone: np.ndarray) -> None:
    """Unwanted things of the same look, some of which touch the structure."""
    rng = canvas.rng
    if rng.odds(0.1):
        canvas.paint(canvas.beyond(centre, radius * rng.between(1.5, 4)), tone, REST)
    for _ in range(rng.pick((0, 1, 2, 4), (3, 3, 2, 1))):
        size, heading = radius * rng.scale(0.3, 3), canvas.direction()
        if rng.odds(0.3):
            points = canvas.path(centre, heading, canvas.size * 0.6, 1, 1.5)
            shape = canvas.balls(points, np.full(len(points), max(radius * rng.between(0.1, 0.4), 0.7)), room=0)
        else:
            shape = canvas.blob(centre + heading * (radius + size) * rng.scale(0.9, 2.5), size, stretch=2)
        canvas.paint(shape, tone + rng.numpy.normal(0, 0.04, len(tone)))

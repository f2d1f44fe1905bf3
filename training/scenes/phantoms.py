"""Solids of one even tone in an even surround, with edges that have no partial volume."""

import numpy as np

from training.scenes.canvas import ALL, REST, Canvas, Shape
from training.scenes.surroundings import specks, vessels


def phantom(canvas: Canvas) -> np.ndarray:
    """Returns the image. Real labels are loose at their borders, and these teach that a clear edge is exact."""
    rng = canvas.rng
    canvas.level[:] = ground = canvas.tone()
    rng.pick((_solids, _spots, _threads), (7, 2 if canvas.long.all() else 8, 1))(canvas, ground)
    return canvas.level + np.float32(rng.scale(0.01, 0.07)) * rng.numpy.standard_normal(canvas.level.shape, np.float32)


def _solids(canvas: Canvas, ground: np.ndarray) -> None:
    rng, tone = canvas.rng, canvas.tone_beside(ground, 0.2, 0.8)
    label, count = canvas.new_label(), rng.whole(1, 4)
    places = [(canvas.spot(0.2), max(canvas.size * rng.scale(0.07, 0.25), 4)) for _ in range(count)]
    if rng.odds(0.45):
        _fill(canvas, canvas.beyond(places[0][0], places[0][1] * rng.between(1.4, 4)), tone, REST)
    if rng.odds(0.3):
        points = canvas.path(places[0][0], canvas.direction(), canvas.size, 1, 0.5)
        _fill(canvas, canvas.balls(points, np.full(len(points), max(places[0][1] / 5, 1))), tone, REST)
    if rng.odds(0.5):  # a lobe that is not wanted
        centre, radius = places[0]
        lobe = canvas.blob(centre + canvas.direction() * radius * rng.between(1.2, 1.7), radius * rng.between(0.6, 1))
        _fill(canvas, lobe, tone, REST)
    for number, (centre, radius) in reversed(list(enumerate(places))):
        if rng.odds(0.3):
            sides = [radius * rng.between(0.5, 1.3) - np.abs(offset) for offset in canvas.offsets(centre)]
            shape = Shape(ALL, np.minimum(np.minimum(sides[0], sides[1]), sides[2]))
        else:
            shape = canvas.blob(centre, radius, stretch=rng.scale(1, 1.6), lumps=rng.scale(0.005, 0.08))
        own = tone if not number or rng.odds(0.45) else canvas.tone_beside(ground, 0.2, 0.8)
        _fill(canvas, shape, own, rng.pick((label, REST, canvas.new_label()), (1, 2, 4)) if number else label)


def _spots(canvas: Canvas, ground: np.ndarray) -> None:
    """Of two looks, which mostly share a label."""
    rng = canvas.rng
    label, radius = canvas.new_label(), max(canvas.size * rng.scale(0.02, 0.05), 2.5)
    for own in (label, label if rng.odds(0.8) else REST):
        _fill(canvas, specks(canvas, rng.whole(4, 16), radius), canvas.tone_beside(ground, 0.2, 0.8), own)


def _threads(canvas: Canvas, ground: np.ndarray) -> None:
    tree = vessels(canvas, canvas.rng.whole(1, 3), canvas.rng.scale(0.7, 1.5), 1)
    _fill(canvas, tree, canvas.tone_beside(ground, 0.3, 0.8), canvas.new_label())


def _fill(canvas: Canvas, shape: Shape, tone: np.ndarray, label: int) -> None:
    canvas.level[shape.box][shape.field > 0], canvas.truth[shape.box][shape.field > 0] = tone, label

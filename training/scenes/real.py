"""Scenes cut from real scans and from real label maps."""

import numpy as np

from training.scenes import imaging, organs
from training.scenes.canvas import REST, Canvas, Form
from training.scenes.random import RandomGenerator
from training.scenes.resampling import Piece
from training.scenes.sources import Case
from training.scenes.surroundings import body_outline, clutter

_AIR_IN_CT = -500


def scanned(rng: RandomGenerator, case: Case, form: Form) -> tuple[Canvas, np.ndarray]:
    canvas = _cut_from_scan(rng, case, form)
    if rng.odds(0.06):
        _classify(canvas)
    elif rng.odds(0.2):
        _repaint(canvas)
    return canvas, _scanned_again(canvas)


def planted(rng: RandomGenerator, case: Case, form: Form) -> tuple[Canvas, np.ndarray]:
    """Generated structures among real surroundings, which keep their fine texture."""
    canvas = _cut_from_scan(rng, case, form, 400_000)
    smooth = imaging.blurred(canvas, canvas.level, 1.5)
    detail, canvas.level = canvas.level - smooth, smooth.copy()
    outside, canvas.truth[:], canvas.labels = canvas.truth == 0, REST, 0
    organs.add_structures(canvas)
    painted = imaging.blurred(canvas, (canvas.part > 0)[..., None].astype(np.float32), 0.7)
    canvas.level = smooth + imaging.blurred(canvas, canvas.level - smooth, 0.7)
    canvas.level += detail * (1 - rng.between(0, 0.7) * painted)
    canvas.truth[outside & (canvas.truth == REST)] = 0
    return canvas, _scanned_again(canvas)


def painted(rng: RandomGenerator, case: Case, form: Form) -> tuple[Canvas, np.ndarray]:
    """A label map in a few tones, among generated surroundings."""
    table = case.choose_labels(rng)
    piece, favour = _piece(rng, case, form, table, 550_000)
    canvas = piece.canvas(rng.pick((1, 2, 3), (12, 1, 1)))
    clutter(canvas)
    if rng.odds(0.25):
        body_outline(canvas)
    ground, usual = np.median(canvas.level[::4, ::4], axis=(0, 1, 2)), [canvas.tone() for _ in range(rng.whole(2, 6))]
    tones = np.array(usual)[rng.numpy.integers(len(usual), size=256)]
    tones += rng.numpy.normal(0, rng.scale(0.03, 0.15), tones.shape)
    for label in np.unique(table[(table > 0) & (table < REST)]):
        if rng.odds(0.75):
            own = canvas.tone_beside(ground, 0.12, 0.8)
            tones[table == label] = own + rng.numpy.normal(0, 0.03, tones[table == label].shape)
    cover = np.ones((256, 1))
    cover[[0, case.background]] = 0
    canvas.truth, parts, mixed = piece.labels(table, np.hstack([tones * cover, cover]), favour, rng.between(1, 2))
    canvas.level = canvas.level * (1 - mixed[..., -1:]) + mixed[..., :-1]
    canvas.part = np.where(mixed[..., -1] > 0.5, ~parts, canvas.part)
    if rng.odds(0.4):  # seams, as of fat or of cortical bone
        borders = (parts != np.roll(parts, 1, 0)) | (parts != np.roll(parts, 1, 1))
        seams = imaging.blurred(canvas, borders[..., None].astype(np.float32), rng.between(0.5, 1.2))
        canvas.level += seams * (1 + 0.5 * canvas.noise(canvas.size / 8))[..., None] * rng.sign() * rng.scale(0.1, 0.6)
    canvas.air = None if canvas.air is None else canvas.air & (canvas.truth == REST)
    return canvas, imaging.scan(canvas, plain=False)


def _piece(
    rng: RandomGenerator, case: Case, form: Form, table: np.ndarray, most_voxels: float
) -> tuple[Piece, np.ndarray]:
    """Around the chosen structures. Also the favour with which they win a voxel."""
    spots, is_volume = case.spots(np.flatnonzero((table > 0) & (table < REST))), case.truth.shape[2] > 1
    if form == "flat":
        step, most_voxels = rng.scale(0.25, 0.9) if is_volume else rng.scale(0.5, 1.6), rng.scale(200, 480) ** 2
    else:
        step = rng.scale(0.38, 1.2) if form == "thick" else rng.scale(0.58, 1.35)
    slab, favour = rng.scale(8, 50) if form == "flat" and is_volume and rng.odds(0.08) else 0, np.ones(256)
    favour[[0, REST]] = 0.12 if slab else 1
    margin = rng.scale(0.25, 1.5) if rng.odds(0.3) else None
    return Piece(rng, case, form, spots, step * case.spacing[:2].min(), most_voxels, margin=margin, slab=slab), favour


def _cut_from_scan(rng: RandomGenerator, case: Case, form: Form, most_voxels: float = 0) -> Canvas:
    table = case.choose_labels(rng)
    piece, favour = _piece(rng, case, form, table, most_voxels or rng.scale(300_000, 1_100_000))
    image = piece.image()
    image = image[..., rng.numpy.permutation(image.shape[3])[: image.shape[3] if rng.odds(0.7) else 1]]
    if image.min() < _AIR_IN_CT and rng.odds(0.4):  # a window on soft tissue
        image = image.clip(-rng.between(60, 250), rng.scale(200, 700))
    low, high = np.quantile(image[::3, ::3], (0.01, 0.99), axis=(0, 1, 2)).astype(np.float32)
    canvas = piece.canvas(image.shape[3])
    canvas.level = np.ascontiguousarray((image - low) / np.where(high > low, high - low, 1))
    canvas.truth = piece.labels(table, favour=favour)[0]
    return canvas


def _classify(canvas: Canvas) -> None:
    """Its labels become bands of intensity, as tissue classes are."""
    rng, smooth = canvas.rng, imaging.blurred(canvas, canvas.level[..., :1], 0.7)
    sample, centres = smooth.ravel()[::23], np.linspace(0, 1, rng.whole(2, 5))
    for _ in range(6):
        classes = np.searchsorted((centres[1:] + centres[:-1]) / 2, sample)
        centres = np.sort(
            (np.bincount(classes, sample, len(centres)) + centres) / (np.bincount(classes, None, len(centres)) + 1)
        )
    classes = np.searchsorted((centres[1:] + centres[:-1]) / 2, smooth)
    canvas.truth = np.where(canvas.truth > 0, classes[..., 0] + 1, 0).astype(np.uint8)
    canvas.level = smooth + np.float32(rng.between(0.3, 0.8)) * (centres[classes].astype(np.float32) - smooth)


def _repaint(canvas: Canvas) -> None:
    """Keeps the shapes and some of the detail, under other tones."""
    rng = canvas.rng
    knots = np.linspace(-0.2, 1.2, 6)
    for channel in range(canvas.level.shape[3] if rng.odds(0.6) else 0):
        curve = np.cumsum(rng.numpy.uniform(-0.15, 0.45, 6))
        canvas.level[..., channel] = np.interp(canvas.level[..., channel], knots, curve)
    tones = rng.numpy.normal(0, rng.scale(0.03, 0.25), (256, canvas.level.shape[3])).astype(np.float32)
    canvas.level += imaging.blurred(canvas, tones[canvas.truth], 0.7)


def _scanned_again(canvas: Canvas) -> np.ndarray:
    rng, image = canvas.rng, 1 - canvas.level if canvas.rng.odds(0.12) else canvas.level
    if not canvas.long.all() and rng.odds(0.08):
        image = imaging.ultrasound(canvas, image)
    image = image * np.exp(rng.scale(0.01, 0.15) * canvas.noise(canvas.size * 0.7))[..., None]
    image += rng.scale(0.002, 0.04) * rng.grain(canvas.shape, canvas.spacing, rng.pick((0, 0, 0.7)))[..., None]
    return imaging.finish(canvas, image)

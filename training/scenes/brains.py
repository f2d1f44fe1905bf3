"""Scenes painted from the label maps of real heads."""

import numpy as np
from scipy import ndimage

from training.scenes import imaging, organs, tissues
from training.scenes.canvas import ALL, REST, Canvas, Form, Shape
from training.scenes.random import RandomGenerator
from training.scenes.resampling import Piece
from training.scenes.sources import Case

_FLUID, _GREY, _WHITE, _NO_BRAIN = 1, 2, 3, 4
_WANTED = ("tissues", "atlas", "head", "some", "lesions", "tumour")


def brain(rng: RandomGenerator, case: Case, form: Form) -> tuple[Canvas, np.ndarray]:
    """An `atlas` has a tight mask, and counts what outer fluid is left in it as cortex."""
    assert case.tissues is not None
    wanted = rng.pick(_WANTED, (15, 6, 6, 50, 8, 15) if form == "flat" else (31, 21, 19, 13, 6, 10))
    tissue, labels = case.tissues, np.arange(256)
    is_brain, is_air = tissue < _NO_BRAIN, labels == case.background
    outer, soft = (labels == (case.sizes * (tissue == one)).argmax() for one in (_FLUID, _NO_BRAIN))
    if wanted == "some":
        table = case.choose_labels(rng)
    elif wanted in ("lesions", "tumour"):
        table = np.full(256, REST, np.uint8)
    else:
        table = np.where(is_brain, tissue, REST).astype(np.uint8)
    channels = rng.pick((1, 2, 3), (2, 1, 1) if wanted in ("lesions", "tumour") else (16, 1, 1))
    tones = _tones(rng, case, channels, rng.odds(0.6 if wanted in ("tissues", "head") else 0.1))
    if wanted == "head":
        _label_the_head(rng, case, table, tones)
    is_stripped = wanted != "head" and rng.odds(0.6 if wanted == "atlas" else 0.4)
    tones[~is_brain] *= not is_stripped

    spots = case.spots(np.flatnonzero(is_brain if table.min() == REST or wanted != "some" else table == 1))
    step = rng.scale(0.4, 0.9) if form == "flat" else rng.scale(0.6, 1.1)
    margin = 0.15 if wanted == "head" else rng.scale(0.3, 3) if wanted == "some" else 0.02
    most = rng.scale(8e5, 2.6e6) if wanted in _WANTED[:3] else rng.scale(4e5, 1.2e6)
    piece, favour = Piece(rng, case, form, spots, step, most, margin=margin), np.ones(256)
    if wanted == "atlas":  # its clefts are narrow
        tones[outer] += rng.between(0, 0.7) * (tones[(case.sizes * (tissue == _GREY)).argmax()] - tones[outer])
        table[outer] = _NO_BRAIN
        favour[[_FLUID, _GREY]] = rng.scale(1, 2.5), rng.scale(1, 2.5)
    shares = np.stack([is_brain & ~outer if wanted == "atlas" else is_brain, soft, is_air, tissue == _WHITE], axis=1)
    canvas = piece.canvas(channels)
    canvas.truth, canvas.part, mixed = piece.labels(table, np.hstack([tones, shares]), favour, rng.scale(1, 2.2))
    canvas.level, canvas.labels = mixed[..., :channels].copy(), int(table[table < REST].max(initial=0))
    canvas.parts, (in_brain, in_soft, in_air, in_white) = 200, np.moveaxis(mixed[..., channels:], 3, 0)
    beyond, white = in_brain < 0.5, tones[(case.sizes * (tissue == _WHITE)).argmax()]

    if wanted == "atlas":
        fluid = canvas.truth == _NO_BRAIN
        canvas.truth[fluid] = np.where(_mean_within(canvas, in_brain, 3)[fluid] > rng.between(0.2, 0.55), _GREY, REST)
        if rng.odds(0.6):  # a thick cortex, which takes the thin blades of white matter
            thin = imaging.blurred(canvas, in_white[..., None], 1)[..., 0] < rng.between(0.5, 0.75)
            canvas.truth[thin & (canvas.truth == _WHITE) & ~ndimage.maximum_filter(canvas.truth == _FLUID, 3)] = _GREY
        canvas.level = imaging.blurred(canvas, canvas.level, rng.between(0.3, 1))
        beyond = canvas.truth == REST
    elif wanted == "head":
        _mingle_scalp(canvas, in_soft, in_air, 0.3 * white, white)
    elif wanted == "lesions":
        field = np.minimum(tissues.patches(canvas, rng.scale(3, 9), rng.between(1.3, 2.6)), 6 * in_white - 3)
        canvas.paint(Shape(ALL, field), canvas.tone_beside(white, 0.2, 0.7), canvas.new_label(), soft=rng.between(0, 2))
    elif wanted == "tumour" and (in_white > 0.5).any():
        centre = np.unravel_index(rng.pick(np.flatnonzero(in_white > 0.5)), canvas.shape) * canvas.spacing
        organs.tumour(canvas, centre, canvas.size * rng.between(0.08, 0.22))
    beyond &= canvas.truth == REST
    canvas.air = beyond if is_stripped else None
    if wanted != "head" and rng.odds(0.85 if wanted in _WANTED[:2] else 0.3):
        canvas.truth[beyond] = 0
    return canvas, imaging.scan(canvas, plain=True)


def _tones(rng: RandomGenerator, case: Case, channels: int, is_pure: bool) -> np.ndarray:
    """By label. Unless the tissues are pure, as a phantom's are, the small nuclei are paler than the cortex."""
    fluid, grey, white = tissues.brain_tones(rng, channels)
    tones = np.array([fluid, fluid, grey, white, grey])[case.tissues]
    others = np.array([0.3 * fluid, 0.6 * fluid, grey, white, 1.4 * white])[rng.numpy.integers(5, size=256)]
    tones = np.where((case.tissues == _NO_BRAIN)[:, None], others + rng.numpy.normal(0, 0.05, others.shape), tones)
    if not is_pure:
        nuclei = (case.tissues == _GREY) & (case.sizes < case.sizes[case.tissues == _GREY].max() / 10)
        tones[nuclei] += rng.numpy.uniform(0, 0.65, (nuclei.sum(), 1)) * (white - grey)
        tones += rng.numpy.normal(0, rng.scale(0.02, 0.1), (256, 1)) * (white - grey)
    tones[case.background] = 0.01
    return tones.clip(0)


def _label_the_head(rng: RandomGenerator, case: Case, table: np.ndarray, tones: np.ndarray) -> None:
    """In place. The largest parts outside the brain get labels, and each other part joins one of them."""
    parts = np.setdiff1d(np.flatnonzero(case.tissues == _NO_BRAIN), case.background)
    largest = parts[np.argsort(-case.sizes[parts])[: rng.whole(2, 3)]]
    joins = np.where(np.isin(parts, largest), parts, rng.numpy.choice(largest, len(parts)))
    table[largest] = _NO_BRAIN + np.arange(len(largest))
    table[parts], tones[parts] = table[joins], tones[joins]


def _mingle_scalp(canvas: Canvas, soft: np.ndarray, air: np.ndarray, darkest: np.ndarray, white: np.ndarray) -> None:
    """The maps have one label for all soft tissue. Here it gets several that shade into each other, with fat last."""
    rng, count = canvas.rng, canvas.rng.whole(2, 4)
    shares = np.linspace(rng.between(0, 0.3), rng.between(1.3, 1.9), count) + rng.numpy.normal(0, 0.1, count)
    tones = darkest + shares[:, None] * (white - darkest)
    field = canvas.noise(rng.scale(4, 12), fine_share=rng.between(0.3, 0.9))
    field += np.float32(rng.between(0, 9)) * _mean_within(canvas, air, rng.between(7, 12))
    field -= np.float32(rng.between(2, 7)) * (1 - _mean_within(canvas, soft, 1.9))
    inside = soft > 0.5
    if inside.any():
        cuts = np.quantile(field[inside][::7], np.cumsum(rng.numpy.dirichlet(np.linspace(8, 3, count)))[:-1])
        for tone, cut in zip(tones, (field.min() - 3, *cuts), strict=True):
            band = np.minimum(3 * (field - np.float32(cut)), 2 * soft - 1)
            canvas.paint(Shape(ALL, np.where(soft > 0, band, np.float32(-9))), tone, canvas.new_label())


def _mean_within(canvas: Canvas, values: np.ndarray, reach: float) -> np.ndarray:
    return ndimage.uniform_filter(values, 1 + 2 * (reach * canvas.long / canvas.spacing).astype(int))

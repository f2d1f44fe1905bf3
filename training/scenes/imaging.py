"""What a scanner makes of a clean scene: texture, blur, shading, noise, padding and rounding."""

import numpy as np
from scipy import ndimage

from training.scenes.canvas import REST, Canvas


def scan(canvas: Canvas, *, plain: bool) -> np.ndarray:
    """A `plain` scene has tissues that are even within, as a brain's are."""
    rng, image = canvas.rng, canvas.level.copy()
    channels = image.shape[3]
    calm = rng.odds(0.65 if plain else 0.1)
    for grain in (rng.scale(1.2, 4), rng.scale(4, 14), canvas.size / 4):
        most = 0.012 if calm else rng.scale(0.01, 0.045 if plain else 0.1)
        strength = (most * rng.numpy.random((256, 1)) ** 1.5 * rng.numpy.uniform(0.5, 1.5, (256, channels))).astype(
            np.float32
        )
        image += canvas.noise(grain)[..., None] * strength[canvas.part]
    blur = rng.pick((0, 0.5, 0.8) if plain else (0, 0.5, 0.8, 1.2, 2), (5, 3, 1) if plain else (2, 4, 3, 1.5, 0.6))
    speckled = not plain and rng.odds(0.07 if canvas.long.all() else 0.22)
    if blur:
        image = blurred(canvas, image, blur)
    if not (plain or speckled or canvas.long.all()) and rng.odds(0.3):  # other things overlap, as in a radiograph
        for _ in range(rng.whole(1, 3)):
            overlap = np.tanh(rng.scale(0.5, 8) * canvas.noise(canvas.size * rng.scale(0.12, 0.7), fine_share=0.1))
            image += (rng.scale(0.04, 0.25) * overlap)[..., None]
    if rng.odds(0.6):
        image *= np.exp(rng.scale(0.02, 0.16 if plain else 0.3) * canvas.noise(canvas.size * rng.between(0.4, 1.2)))[
            ..., None
        ]
    if speckled and not canvas.long.all() and rng.odds(0.6):
        image = ultrasound(canvas, image)
    elif speckled:
        image = np.abs(image) + 0.03
        image *= 1 + rng.between(0.1, 0.35) * rng.grain(canvas.shape, canvas.spacing, rng.scale(0.7, 2.5))[..., None]
    deviation, width = rng.scale(0.006, 0.085), rng.pick((0, 0, 0, 0.6, 1))
    for channel in range(channels if rng.odds(0.9 if plain else 0.97) else 0):
        image[..., channel] += deviation * rng.between(0.7, 1.3) * rng.grain(canvas.shape, canvas.spacing, width)
    return finish(canvas, np.abs(image) if image.min() > -0.6 and rng.odds(0.5) else image, plain=plain)


def ultrasound(canvas: Canvas, image: np.ndarray) -> np.ndarray:
    """Of a 2D scene. The beam runs along the first axis: borders across it echo, and it casts shadows."""
    rng, image = canvas.rng, np.abs(image) + 0.03
    echoes = np.abs(ndimage.gaussian_filter(image, (1.5, 2.5, 0, 0), order=(1, 0, 0, 0))) * rng.scale(0.5, 6)
    along, across = rng.scale(0.6, 1.6), rng.scale(1, 4)
    waves = ndimage.gaussian_filter(rng.numpy.standard_normal((2, *canvas.shape), np.float32), (0, along, across, 0))
    speckle = (np.hypot(*waves) / waves.std()) ** np.float32(rng.between(0.25, 0.7))
    shadows = rng.field(canvas.shape, np.array([0.12, 1, 1]), canvas.size * rng.scale(0.06, 0.25))
    strata = rng.rough(canvas.shape, np.array([1, 0.25, 1]), canvas.size * rng.scale(0.02, 0.08))
    gain = speckle * np.exp(rng.between(0.05, 0.35) * shadows + rng.between(0, 0.25) * strata)
    return (ndimage.gaussian_filter(image, (along, across, 0, 0)) + echoes) * gain[..., None]


def blurred(canvas: Canvas, image: np.ndarray, millimetres: float) -> np.ndarray:
    return ndimage.gaussian_filter(image, (*(millimetres * canvas.long / canvas.spacing), 0), truncate=2.5)


def finish(canvas: Canvas, image: np.ndarray, *, plain: bool = False) -> np.ndarray:
    rng = canvas.rng
    if rng.odds(0.1 if plain else 0.3):
        image = np.sign(image) * np.abs(image) ** np.float32(rng.scale(0.6, 1.8))
    low, high = np.quantile(image[::3, ::3], (0.002, 0.998))
    if not plain and rng.odds(0.1):
        image = image.clip(*np.quantile(image[::3, ::3], (rng.between(0, 0.2), rng.between(0.93, 1))))
    blank = canvas.air if canvas.air is not None and rng.odds(0.85 if plain else 0.45) else None
    if blank is None and rng.odds(0.15):  # the edge of the field of view
        x, y, _ = canvas.offsets(canvas.spot(0.45))
        beyond = np.hypot(x, y) if rng.odds(0.5) else np.abs(x) + 0 * y
        blank = np.broadcast_to(beyond > canvas.size * rng.between(0.38, 0.55), canvas.shape)
        blank = blank & (canvas.truth == REST)
    if blank is not None:
        image[blank] = low - rng.pick((0, 0, 0.1, 2)) * (high - low)
    if rng.odds(0.4):
        image = np.rint(image * np.float32(rng.between(90, 255) / (high - low + 1e-6)))
    return image.astype(np.float32)

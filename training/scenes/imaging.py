"""What a scanner makes of a clean scene: texture, blur, shading, noise, padding and rounding."""

import numpy as np
from scipy import ndimage

from training.scenes.canvas import REST, Canvas


def scan(canvas: Canvas, *, plain: bool) -> np.ndarray:
    """A `plain` scene has tissues that are even within, as a brain's are."""
    chance, image = canvas.chance, canvas.level.copy()
    channels = image.shape[3]
    calm = chance.odds(0.65 if plain else 0.1)
    for grain in (chance.scale(1.2, 4), chance.scale(4, 14), canvas.size / 4):
        most = 0.012 if calm else chance.scale(0.01, 0.045 if plain else 0.1)
        strength = (most * chance.rng.random((256, 1)) ** 1.5 * chance.rng.uniform(0.5, 1.5, (256, channels))).astype(
            np.float32
        )
        image += canvas.noise(grain)[..., None] * strength[canvas.part]
    blur = chance.pick((0, 0.5, 0.8) if plain else (0, 0.5, 0.8, 1.2, 2), (5, 3, 1) if plain else (2, 4, 3, 1.5, 0.6))
    speckled = not plain and chance.odds(0.07 if canvas.long.all() else 0.22)
    if blur:
        image = blurred(canvas, image, blur)
    if not (plain or speckled or canvas.long.all()) and chance.odds(0.3):  # other things overlap, as in a radiograph
        for _ in range(chance.whole(1, 3)):
            overlap = np.tanh(
                chance.scale(0.5, 8) * canvas.noise(canvas.size * chance.scale(0.12, 0.7), fine_share=0.1)
            )
            image += (chance.scale(0.04, 0.25) * overlap)[..., None]
    if chance.odds(0.6):
        image *= np.exp(
            chance.scale(0.02, 0.16 if plain else 0.3) * canvas.noise(canvas.size * chance.between(0.4, 1.2))
        )[..., None]
    if speckled:
        image = np.abs(image) + 0.03
        image *= (
            1
            + chance.between(0.1, 0.35) * chance.grain(canvas.shape, canvas.spacing, chance.scale(0.7, 2.5))[..., None]
        )
    deviation, width = chance.scale(0.006, 0.085), chance.pick((0, 0, 0, 0.6, 1))
    for channel in range(channels if chance.odds(0.9 if plain else 0.97) else 0):
        image[..., channel] += deviation * chance.between(0.7, 1.3) * chance.grain(canvas.shape, canvas.spacing, width)
    return finish(canvas, np.abs(image) if image.min() > -0.6 and chance.odds(0.5) else image, plain=plain)


def blurred(canvas: Canvas, image: np.ndarray, millimetres: float) -> np.ndarray:
    return ndimage.gaussian_filter(image, (*(millimetres * canvas.long / canvas.spacing), 0), truncate=2.5)


def finish(canvas: Canvas, image: np.ndarray, *, plain: bool = False) -> np.ndarray:
    chance = canvas.chance
    if chance.odds(0.1 if plain else 0.3):
        image = np.sign(image) * np.abs(image) ** np.float32(chance.scale(0.6, 1.8))
    low, high = np.quantile(image[::3, ::3], (0.002, 0.998))
    if not plain and chance.odds(0.1):
        image = image.clip(*np.quantile(image[::3, ::3], (chance.between(0, 0.2), chance.between(0.93, 1))))
    blank = canvas.air if canvas.air is not None and chance.odds(0.85 if plain else 0.45) else None
    if blank is None and chance.odds(0.15):  # the edge of the field of view
        x, y, _ = canvas.offsets(canvas.spot(0.45))
        beyond = np.hypot(x, y) if chance.odds(0.5) else np.abs(x) + 0 * y
        blank = np.broadcast_to(beyond > canvas.size * chance.between(0.38, 0.55), canvas.shape)
        blank = blank & (canvas.truth == REST)
    if blank is not None:
        image[blank] = low - chance.pick((0, 0, 0.1, 2)) * (high - low)
    if chance.odds(0.4):
        image = np.rint(image * np.float32(chance.between(90, 255) / (high - low + 1e-6)))
    return image.astype(np.float32)

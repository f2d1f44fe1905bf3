"""Whole sequences of gestures. Each next one lies in the error that the network has just made."""

from collections.abc import Generator

import numpy as np
from scipy import ndimage

from napari_lscut.model.network.features import network_inputs
from napari_lscut.model.network.lattice import fit_lattice
from napari_lscut.model.network.layers import Outputs
from napari_lscut.model.network.prompts import Gesture, Prompts
from napari_lscut.model.network.scores import Scores
from napari_lscut.model.network.views import Views, make_views
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.outlines import Outline
from napari_lscut.model.prepare.standardised import standardise
from napari_lscut.model.prepare.strokes import by_label
from training import gestures, users
from training.examples import GESTURES, Example, make_example
from training.scenes.canvas import Scene
from training.scenes.random import RandomGenerator

Steps = Generator[Example, Outputs, None]
_OPENINGS = {"click": 21, "box": 8, "lasso": 7, "unpainted background": 5, "strokes": 62, "prior": 3, "start": 5}


def episodes(rng: RandomGenerator, scene: Scene, shape: tuple[int, ...]) -> Steps:
    """A few on one scene, since it takes longer to make. The network's outputs for each example are sent back."""
    truth = np.ascontiguousarray(np.moveaxis(scene.truth, 2, 0))
    grid = Grid(truth > 0, np.roll(scene.spacing, 1))
    views = make_views(standardise(np.moveaxis(scene.image, 2, 0).reshape(truth.size, -1), grid), grid)
    for _ in range(2 + (truth.size > 400_000) + (truth.size > 1_200_000)):
        yield from _Episode(rng, scene, truth, views, shape).play()


class _Episode:
    """The network is asked about one `_label`. Volumes are (slices, height, width)."""

    def __init__(
        self, rng: RandomGenerator, scene: Scene, truth: np.ndarray, views: Views, shape: tuple[int, ...]
    ) -> None:
        self._rng, self._scene, self._truth, self._views, self._shape = rng, scene, truth, views, shape
        self._seeds, self._outlines = np.zeros_like(truth), dict[int, list[Outline]]()
        self._priors: dict[int, np.ndarray] = {}
        self._background: int | None = scene.background or None
        self._label = rng.whole(1, int(truth.max()) - bool(scene.background))
        self._asked: tuple = ()

    def play(self) -> Steps:
        rng, scene = self._rng, self._scene
        # Where the labels share the whole scan, people paint them all.
        opening = (
            rng.pick(list(_OPENINGS), list(_OPENINGS.values())) if scene.background or rng.odds(0.3) else "strokes"
        )
        is_pointed = opening in ("click", "box", "lasso")
        if is_pointed:
            self._point(opening)
        elif opening in ("prior", "start"):
            self._background = self._background if rng.odds(0.6) else None
        else:
            self._paint(opening == "strokes" or not scene.background)
        if opening == "prior" or rng.odds(0.07):
            self._priors[self._label] = self._rough_copy()

        if opening == "start":
            last, count = (
                self._pinned(self._rough_copy() > 0 if rng.odds(0.35) else self._flawed_copy()),
                rng.whole(1, 4),
            )
        else:
            name = "outline" if opening in ("box", "lasso") else opening if opening in GESTURES else "strokes"
            yield from self._ask(name, None)
            if rng.odds(0.75):
                yield from self._ask("second pass", self._answer())
            count = rng.whole(*rng.pick(((0, 0), (1, 4), (5, 10)), (3, 6, 1) if opening == "click" else (9, 2, 0.5)))
            last = self._answer() if count else None
        clicking, one_way = rng.odds(0.8 if opening == "click" else 0.4 if is_pointed else 0.1), rng.odds(0.7)
        for _ in range(count):
            assert last is not None
            if not (newest := self._correct(last, clicking != rng.odds(0.1))):
                return
            yield from self._ask(f"correcting {'click' if len(newest.voxels) == 1 else 'stroke'}", last, newest)
            answer = self._answer()
            last = answer if not one_way else answer | last if newest.label == self._label else answer & last
        if count and self._seeds.any() and opening != "start" and rng.odds(0.2):  # and then afresh
            yield from self._ask("click" if opening == "click" else "strokes", None)

    def _ask(self, gesture: str, last: np.ndarray | None, newest: Gesture | None = None) -> Steps:
        voxels, label = np.flatnonzero(self._seeds), self._label
        strokes = by_label(self._views.grid, voxels, self._seeds.take(voxels))
        outlines = {one: list(drawn) for one, drawn in self._outlines.items()}
        labelling = None if last is None else last.ravel() * np.uint8(label)
        prompts = Prompts(self._views, strokes, outlines, labelling, newest, self._priors, self._background)
        lattice = fit_lattice(prompts, label, self._shape)
        inputs = network_inputs(prompts, label, lattice)
        example = make_example(self._rng, prompts, label, lattice, inputs, self._truth)
        outputs = yield example | {"gesture": np.array(GESTURES.index(gesture))}
        self._asked = (prompts, label, lattice, inputs, outputs)

    def _answer(self) -> np.ndarray:
        return self._pinned(Scores(*self._asked).everywhere() > 0)

    def _pinned(self, region: np.ndarray) -> np.ndarray:
        region, voxels = region.reshape(self._truth.shape) & self._views.grid.inside, np.flatnonzero(self._seeds)
        region.put(voxels, self._seeds.take(voxels) == self._label)
        return region

    def _paint(self, with_background: bool) -> None:
        rng, scene = self._rng, self._scene
        self._seeds = np.ascontiguousarray(np.moveaxis(users.paint(rng, scene), 2, 0))
        if not with_background:
            self._seeds[self._seeds == scene.background] = 0
        elif rng.odds(0.65):
            self._background = None
            self._label = scene.background if scene.background and rng.odds(0.2) else self._label

    def _point(self, opening: str) -> None:
        """At one structure, which is mostly one compact piece, and now and then at some others too."""
        rng, truth, rest = self._rng, self._truth, self._scene.background or int(self._truth.max()) + 1
        labels = rng.numpy.permutation(rest - 1) + 1
        for label in labels[:3].tolist():
            region = truth == label
            if rng.odds(0.9) and (piece := gestures.one_piece(rng, [region], 0.4)) and piece[1].sum() >= 20:
                region = piece[1]
            if gestures.is_compact(region) or rng.odds(0.15):
                break
        others = [one for one in labels[: rng.pick((0, 2, 5), (8, 1, 1))].tolist() if one != label]
        table = np.where(np.isin(np.arange(256), [0, *others]), np.arange(256), rest).astype(np.uint8)
        self._truth, self._label, self._background = np.where(region, np.uint8(label), table[truth]), label, rest
        for one in (label, *others):
            self._draw(one, self._truth == one, getattr(gestures, opening))
        if rng.odds(0.1):
            self._draw(label, region, getattr(gestures, opening))

    def _correct(self, last: np.ndarray, clicking: bool) -> Gesture | None:
        rng, truth, label, pen = self._rng, self._truth, self._label, gestures.click if clicking else gestures.stroke
        own, free = truth == label, (self._seeds == 0) & self._views.grid.inside
        errors = [own & ~last & free, last & ~own & free]
        if rng.odds(0.06):  # a stroke that agrees with the result
            errors = [own & last & free, ~own & ~last & free]
            return self._draw_in(rng.pick(errors, (1, 2)), pen)
        if rng.odds(0.1 if clicking else 0.7) and any(map(np.any, thick := list(map(gestures.thick_part, errors)))):
            errors = thick
        if not (piece := gestures.one_piece(rng, errors, 0.75)):
            return None
        if piece[0] == 0 and self._background and rng.odds(0.3 if self._outlines else 0.04):
            index = np.count_nonzero(piece[1], axis=(1, 2)).argmax()
            if not any((one.axis, one.index) == (0, index) for one in self._outlines.get(label, ())):
                own[:index] = own[index + 1 :] = False
                return self._draw(label, own, rng.pick((gestures.box, gestures.lasso)), 0)
        return self._draw_in(piece[1], pen)

    def _draw_in(self, region: np.ndarray, pen: gestures.Pen) -> Gesture | None:
        """With the label that most of it should have."""
        if not region.any():
            return None
        label = int(np.bincount(self._truth[region]).argmax())
        return self._draw(label, region & (self._truth == label), pen)

    def _draw(self, label: int, region: np.ndarray, pen: gestures.Pen, axis: int | None = None) -> Gesture:
        rng, grid = self._rng, self._views.grid
        if axis is None:
            axis = rng.whole(1, 2) if len(region) > 1 and rng.odds(0.15 if grid.spacing[0] < 2 else 0.04) else 0
        voxels = np.flatnonzero(gestures.on_a_slice(rng, region, pen, axis) & grid.inside)
        if pen not in (gestures.box, gestures.lasso):
            self._seeds.put(voxels, label)
            return Gesture(label, voxels)
        self._outlines.setdefault(label, []).append(outline := Outline(grid, axis, voxels))
        return Gesture(label, outline.core)

    def _flawed_copy(self) -> np.ndarray:
        """Right to the voxel, as a checked result is, but for a few pieces that it lacks or has wrongly taken."""
        rng, found = self._rng, self._truth == self._label
        pieces, count = ndimage.label(found)
        if count > 4 and rng.odds(0.6):  # it lacks all those of one look
            image = np.moveaxis(self._scene.image[..., 0], 2, 0)
            tones = np.bincount(pieces[found], image[found])[1:] / np.bincount(pieces[found])[1:] * rng.sign()
            ranked = np.sort(tones)
            return np.append(False, tones > ranked[np.diff(ranked).argmax()])[pieces]
        for _ in range(rng.whole(1, 3)):
            other = self._label if rng.odds(0.6) else rng.whole(1, int(self._truth.max()))
            region = self._truth == other
            if other == self._scene.background or rng.odds(0.3):
                grain = max(region.shape) * rng.scale(0.05, 0.3)
                region &= rng.field(region.shape, self._views.grid.spacing, grain) > rng.between(0.5, 1.5)
            if piece := gestures.one_piece(rng, [region], 0):
                found[piece[1]] = other != self._label
        return found

    def _rough_copy(self) -> np.ndarray:
        """Log-odds of the label, as from other patients: shifted, blurred, and wrong in places."""
        rng, region, spacing = self._rng, self._truth == self._label, self._views.grid.spacing
        long, error = np.array(region.shape) > 1, rng.scale(0.03, 0.5)
        radius = (np.count_nonzero(region) * spacing.prod() / 4) ** (1 / long.sum())
        shift = np.rint(rng.numpy.normal(0, error * min(radius, 16) / 2, 3) * long / spacing).astype(int)
        reach = np.rint(rng.scale(1, 1.5 + error * min(radius, 16)) * long / spacing).astype(int)
        shares = ndimage.uniform_filter(np.roll(region, shift, (0, 1, 2)).astype(np.float32), 1 + 2 * reach)
        noise = rng.rough(region.shape, spacing, max(radius * rng.scale(0.4, 1.5), 3))
        odds = 2 * shares - 1 + np.float32(error) * noise * (rng.between(0.2, 0.8) + 3 * shares * (1.2 - shares))
        return (odds * np.float32(rng.scale(2, 8))).ravel()

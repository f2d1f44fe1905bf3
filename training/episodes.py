"""Whole sequences of gestures. Each next one lies in the error that the network has just made."""

import traceback
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from napari_lscut.model.network.costs import keep_pointed_regions, winners
from napari_lscut.model.network.features import network_inputs
from napari_lscut.model.network.layers import Network
from napari_lscut.model.network.prompts import NO_VOXELS, Gesture, Prompts
from napari_lscut.model.network.scores import Scores
from napari_lscut.model.network.voxels.paths import Paths
from napari_lscut.model.network.voxels.shading import fit_shading
from napari_lscut.model.network.voxels.views import Views, make_views
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.image import Image
from napari_lscut.model.prepare.outlines import Outline
from napari_lscut.model.prepare.standardised import standardise
from napari_lscut.model.prepare.strokes import Strokes, by_label
from training import gestures, imitations, users
from training.examples import Example, make_example
from training.scenes.canvas import Scene
from training.scenes.mix import draw_scene
from training.scenes.random import RandomGenerator
from training.scenes.sources import Sources

_FORMS = {"flat": 38, "even": 31, "thick": 31}
_OPENINGS = {"click": 18, "box": 14, "lasso": 6, "unpainted background": 5, "strokes": 53, "prior": 3, "start": 5}
# After each opening, the odds of a second pass and of corrections.
_SEQUELS = {"click": (0.8, 0.4), "box": (0.7, 0.15), "lasso": (0.7, 0.15), "start": (0, 1)}
_USUAL_SEQUEL = (0.3, 0.13)
# Fewer than users get, since their scans are larger than these: the range for a volume, and for a 2D image.
_CELLS = ((25_000, 130_000), (15_000, 100_000))
_NODES = ((4000, 10_500), (3000, 7500))
_MOST_STATES = 24_000
_MOST_PRIORS = 5


def endless_examples(
    rng: RandomGenerator, sources: Sources, network: Network, *, generated: bool = True
) -> Iterator[Example]:
    """A few episodes on each scene, since it takes longer to make."""
    while True:
        try:
            scene = _cropped(
                draw_scene(rng, sources, rng.pick(list(_FORMS), list(_FORMS.values())), generated=generated)
            )
            views = _views(rng, scene)
            for _ in range(3 + (scene.truth.size > 500_000)):
                yield from _Episode(rng, scene, views, network).play()
        except Exception:  # one degenerate scene in thousands must not end a long run
            traceback.print_exc()


def _cropped(scene: Scene) -> Scene:
    """To its mask, as the engine does."""
    (box,) = ndimage.find_objects((scene.truth > 0).view(np.uint8))
    return Scene(scene.image[box], scene.truth[box], scene.spacing, scene.background)


def _slices_first(volume: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.moveaxis(volume, 2, 0))


def _views(rng: RandomGenerator, scene: Scene) -> Views:
    grid = Grid(_slices_first(scene.truth > 0), np.roll(scene.spacing, 1).astype(float))
    pixels = _slices_first(scene.image).reshape(grid.inside.size, -1)
    standard = standardise(pixels, grid)
    paths = Paths(standard, grid, rng.scale(*_CELLS[grid.shape[0] == 1]))
    if rng.odds(0.1 if scene.background and scene.truth.max() < 5 else 0.8):
        seeds = _slices_first(users.paint(rng, scene)).ravel()
        painted = by_label(grid, np.flatnonzero(seeds), seeds[seeds > 0])
        image = Image(pixels, np.quantile(pixels[grid.sample], 0.001, axis=0), grid, grid.near)
        if (shading := fit_shading(image, standard.plateau, paths, painted, False)).corrects:
            standard = standardise(shading.corrected(), grid)
    return make_views(standard, grid, paths)


class _Episode:
    """Volumes are (slices, height, width)."""

    def __init__(self, rng: RandomGenerator, scene: Scene, views: Views, network: Network) -> None:
        self._rng, self._scene, self._views, self._network = rng, scene, views, network
        self._truth = _slices_first(scene.truth)
        self._seeds, self._outlines = np.zeros_like(self._truth), dict[int, list[Outline]]()
        self._priors: dict[int, np.ndarray] = {}
        self._background: int | None = scene.background or None
        self._asked: tuple = ()

    def play(self) -> Iterator[Example]:
        rng, scene = self._rng, self._scene
        # Where the labels share the whole scan, people paint them all.
        opening = (
            rng.pick(list(_OPENINGS), list(_OPENINGS.values())) if scene.background or rng.odds(0.2) else "strokes"
        )
        if scene.background and rng.odds(0.7) and (lacking := imitations.one_look(rng, scene, self._truth)).any():
            yield from self._find_its_like(lacking)
            return
        (second_pass, corrections), is_pointed = (
            _SEQUELS.get(opening, _USUAL_SEQUEL),
            opening in ("click", "box", "lasso"),
        )
        if is_pointed:
            self._point(opening)
        elif opening in ("prior", "start"):
            self._background = self._background if rng.odds(0.6) else None
        else:
            self._paint(opening == "strokes" or not scene.background)
        if opening == "prior" or (opening != "start" and rng.odds(0.05)):
            self._give_priors()
        if opening != "start":
            yield from self._ask("outline" if opening in ("box", "lasso") else opening, None)
            if rng.odds(second_pass):
                yield from self._ask("second pass", self._result())
        if not rng.odds(corrections):
            return
        last = imitations.start(rng, scene, self._truth, self._views.grid) if opening == "start" else self._result()
        if is_pointed and rng.odds(0.5) and (leak := imitations.leak(rng, scene, self._truth, self._background)):
            last = np.where(leak[1], np.uint8(leak[0]), self._truth)
        clicking = rng.odds(0.8 if opening == "click" else 0.4 if is_pointed else 0.12)
        for _ in range(rng.whole(*rng.pick(((1, 2), (2, 4), (5, 9)), (6 if opening == "start" else 2, 4, 0.6)))):
            if self._asked and self._asked[0].newest:
                last = self._corrected(last)
            if not (newest := self._correct(last, clicking != rng.odds(0.1))):
                return
            yield from self._ask(f"correcting {'click' if len(newest.voxels) == 1 else 'stroke'}", last, newest)
        if opening != "start" and rng.odds(0.15):
            yield from self._ask("afresh", None)

    def _find_its_like(self, lacking: np.ndarray) -> Iterator[Example]:
        """The result lacks all the pieces of one look, and the user marks one of them."""
        last = np.where(lacking, np.uint8(self._scene.background), self._truth)
        if self._rng.odds(0.7):
            self._paint(with_background=True)
            self._seeds[lacking] = 0
        if (piece := gestures.one_piece(self._rng, [lacking], 0)) and (
            newest := self._draw_in(piece[1], gestures.stroke)
        ):
            yield from self._ask("correcting stroke", last, newest)

    def _ask(self, gesture: str, last: np.ndarray | None, newest: Gesture | None = None) -> Iterator[Example]:
        rng, grid, voxels = self._rng, self._views.grid, np.flatnonzero(self._seeds)
        strokes = {label: one.voxels for label, one in by_label(grid, voxels, self._seeds.take(voxels)).items()}
        kept = [] if last is None else np.flatnonzero(np.bincount(last.ravel())).tolist()
        labels = sorted({*strokes, *self._outlines, *self._priors, *kept, self._background or 0} - {0})
        painted = {
            one: Strokes(grid, strokes.get(one, NO_VOXELS), tuple(self._outlines.get(one, ()))) for one in labels
        }
        priors = {label: odds * np.float32(0.35 if newest else 1) for label, odds in self._priors.items()}
        prompts = Prompts(
            self._views, painted, None if last is None else last.ravel(), newest, priors, self._background
        )
        truth, merged = self._truth.ravel(), prompts.bystanders()
        if len(merged) > 1:
            prompts, truth = (
                prompts.with_bystanders_merged(),
                np.where(np.isin(truth, merged), np.uint8(merged[0]), truth),
            )
        if len(prompts.labels) < 2:
            raise ValueError("One label is all that is left.")
        nodes = min(rng.scale(*_NODES[grid.shape[0] == 1]), max(_MOST_STATES / len(prompts.labels), 2500))
        self._asked = (prompts, *network_inputs(prompts, nodes))
        example = make_example(rng, gesture, *self._asked, truth)
        if example.scored.any() and len(example.truth):
            yield example

    def _scores(self) -> Scores:
        prompts, inputs, features = self._asked
        return keep_pointed_regions(Scores(prompts, features, self._network(inputs)))

    def _result(self) -> np.ndarray:
        return self._pinned(winners(self._scores()))

    def _corrected(self, last: np.ndarray) -> np.ndarray:
        label = self._asked[0].newest.label
        return self._pinned(np.where(self._scores().margins(label) > 0.5, np.uint8(label), last.ravel()))

    def _pinned(self, labels: np.ndarray) -> np.ndarray:
        return np.where(self._seeds > 0, self._seeds, labels.reshape(self._truth.shape) * self._views.grid.inside)

    def _paint(self, with_background: bool) -> None:
        rng, scene = self._rng, self._scene
        self._seeds = _slices_first(users.paint(rng, scene))
        if not with_background:
            self._seeds[self._seeds == scene.background] = 0
        elif rng.odds(0.8):
            self._background = None
        if (count := int(self._truth.max())) > 2 and rng.odds(0.04):  # one label is painted only later
            self._seeds[self._seeds == rng.whole(1, count - 1)] = 0

    def _give_priors(self) -> None:
        labels = [one for one in np.unique(self._truth).tolist() if one not in (0, self._background)]
        if len(labels) > _MOST_PRIORS:
            self._background = rest = int(self._truth.max())
            labels = self._rng.numpy.permutation([one for one in labels if one != rest])[:_MOST_PRIORS].tolist()
            table = np.where(np.isin(np.arange(256), [0, *labels]), np.arange(256), rest).astype(np.uint8)
            self._truth, self._seeds = table[self._truth], table[self._seeds]
        self._priors = {one: imitations.prior(self._rng, self._truth == one, self._views.grid) for one in labels}

    def _point(self, opening: str) -> None:
        """At one structure, which is mostly one compact piece, and now and then at some others too."""
        rng, truth, rest = self._rng, self._truth, self._scene.background or int(self._truth.max()) + 1
        labels = rng.numpy.permutation(rest - 1) + 1
        for label in labels[:3].tolist():
            region = truth == label
            if rng.odds(0.9) and (piece := gestures.one_piece(rng, [region], 0.4)) and piece[1].sum() >= 20:
                region = piece[1]
            if gestures.is_compact(region) or rng.odds(0.1):
                break
        others = [one for one in labels[: rng.pick((0, 2, 4), (9, 1, 0.6))].tolist() if one != label]
        table = np.where(np.isin(np.arange(256), [0, *others]), np.arange(256), rest).astype(np.uint8)
        self._truth, self._background = np.where(region, np.uint8(label), table[truth]), rest
        for one in (label, *others):
            self._draw(one, self._truth == one, getattr(gestures, opening))
        if rng.odds(0.1):
            self._draw(label, region, getattr(gestures, opening))

    def _correct(self, last: np.ndarray, clicking: bool) -> Gesture | None:
        """Mostly at the structure that is worst off."""
        rng, truth, pen = self._rng, self._truth, gestures.click if clicking else gestures.stroke
        sizes = np.bincount(truth.ravel(), minlength=256) + np.bincount(last.ravel(), minlength=256)
        harm = (1 - 2 * np.bincount(truth[truth == last], minlength=256) / np.maximum(sizes, 1)) * (sizes > 0)
        harm[[0, self._background or self._scene.background]] = 0
        if not harm.any():
            return None
        label = rng.pick(range(256), harm**2)
        own, found, free = truth == label, last == label, (self._seeds == 0) & self._views.grid.inside
        if rng.odds(0.04):  # a stroke that agrees with the result
            return self._draw_in(rng.pick([own & found & free, ~own & ~found & free], (1, 2)), pen)
        errors = [own & ~found & free, found & ~own & free]
        if rng.odds(0.1 if clicking else 0.75) and any(map(np.any, thick := list(map(gestures.thick_part, errors)))):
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

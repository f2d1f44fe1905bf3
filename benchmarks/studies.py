"""Dice against the number of finished patients. Each family is a study, and its last three cases are scored."""

from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import peers
import scenes
import users
from cases import Case, Listed
from running import OURS, Found, chosen_cases, parser, run, timed

import napari_lscut as lscut

SCORED = 3
COUNTS = (1, 2, 3, 5, 10, 20)


def learned(finished: Sequence[Case]) -> lscut.Model:
    labels = [case.truth * (case.truth != case.background) for case in finished]
    spacings, background = [case.spacing for case in finished], finished[0].background or None
    return lscut.learn([case.image for case in finished], labels, spacing=spacings, background=background)


def with_gestures(case: Case, model: lscut.Model, draw: int) -> Iterator[Found]:
    strokes, rng = users.on_planes(case, draw, [2]), np.random.default_rng(draw)
    alone, plain = timed(partial(case.segment, strokes))
    yield OURS, "strokes alone", case.dice(alone.labels)
    live, seeds = case.segmenter(model=model), 0 * case.truth
    result, seconds = timed(partial(live.correct, seeds))
    yield OURS, "examples alone", case.dice(result.labels)
    yield OURS, "examples and strokes", case.dice(case.segment(strokes, model=model).labels)
    for _ in range(3):
        result = live.correct(seeds := users.with_correction(case, seeds, result.labels, rng))
    yield OURS, "examples and 3 corrections", case.dice(result.labels)
    yield from ((OURS, "applying, s", seconds), (OURS, "times a plain segment", seconds / plain))


def one_study(patients: Sequence[Listed], draw: int) -> Iterator[tuple[Listed, Found]]:
    counts = [count for count in COUNTS if count <= len(patients) - SCORED]
    finished, scored = [one.load() for one in patients[: counts[-1]]], {one: one.load() for one in patients[-SCORED:]}
    moved = {one: [peers.registered(other, case) for other in finished] for one, case in scored.items()}
    for count in counts:
        (model, seconds), forest = timed(partial(learned, finished[:count])), peers.forest(finished[:count])
        for one, case in scored.items():
            yield one, (OURS, str(count), case.dice(case.segment(0 * case.truth, model=model).labels))
            yield one, ("forest", str(count), case.dice(forest(case)))
            yield one, ("registration", str(count), case.dice(peers.majority(moved[one][:count])))
    with TemporaryDirectory() as folder:
        model.save(path := Path(folder) / "model.json")
        facts = [("learning, s", seconds), ("file, MB", path.stat().st_size / 1e6)]
    facts += [("its own estimate", float(np.mean(list(model.dice.values()))))] if model.dice else []
    for one, case in scored.items():
        yield from ((one, found) for found in (*with_gestures(case, model, draw), *((OURS, *fact) for fact in facts)))


def main(options: Namespace) -> Iterator[tuple[Listed, Found]]:
    studies = defaultdict(list)
    for one in chosen_cases(options, scenes.studies):
        studies[one.family].append(one)
    for patients in studies.values():
        if len(patients) > SCORED:
            yield from one_study(patients, options.draw)


if __name__ == "__main__":
    run(main, parser(__doc__), rows="measure", columns="tool")

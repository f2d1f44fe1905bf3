"""One gesture for one structure, with nothing painted on the background: a click, five clicks, a box and a lasso."""

from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import users
from cases import Case, Listed
from running import OURS, Found, chosen_cases, each, parser, run
from worst import Worst

STRUCTURE, REST = 1, 2


def results(case: Case, rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each gesture's name, what was drawn, and the labels. Every further click lies in the largest error."""
    region = case.truth == STRUCTURE
    clicked, seeds, label, error = case.segmenter(background=REST), np.zeros_like(case.truth), STRUCTURE, region
    for count in range(1, 6):
        if error.any():
            seeds[users.click(error, rng)] = label
            labels = clicked.correct(seeds).labels
        if count in (1, 5):
            yield "click" if count == 1 else "5 clicks", seeds, labels
        errors = {STRUCTURE: region & (labels != STRUCTURE), REST: (case.truth == REST) & (labels == STRUCTURE)}
        label, error = max(((one, users.largest_part(errors[one])) for one in errors), key=lambda pair: pair[1].sum())
    for draw in (users.box, users.lasso):
        outline = draw(region, rng)
        yield draw.__name__, outline, case.segment(None, outlines=outline, background=REST).labels


def main(options: Namespace) -> Iterator[tuple[Listed, Found]]:
    worst = Worst()

    def measure(case: Case, listed: Listed) -> Iterator[Found]:
        scores = defaultdict(list)
        for number, region in enumerate(users.compact_structures(case)):
            truth = np.where(region, STRUCTURE, REST * (case.truth > 0)).astype(np.uint8)
            alone = replace(case, truth=truth, background=REST, mask=None)
            for name, drawn, labels in results(alone, np.random.default_rng([options.draw, number])):
                scores[name].append(alone.dice(labels))
                worst.add(scores[name][-1], f"{listed.name}, {name}", alone, drawn, labels)
        return ((OURS, name, float(np.mean(own))) for name, own in scores.items())

    yield from each(chosen_cases(options), measure)
    if options.pictures:
        worst.draw(options.pictures / "worst-gestures.png")


if __name__ == "__main__":
    run(main, parser(__doc__))

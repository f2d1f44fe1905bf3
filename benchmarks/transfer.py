"""Takes a model of intensities from each case's result, and applies it with no strokes to every case of its family."""

from argparse import Namespace
from collections.abc import Iterator

import users
from cases import Case, Listed
from running import Found, chosen_cases, each, parser, run


def main(options: Namespace) -> Iterator[tuple[Listed, Found]]:
    models = {}
    for listed in (cases := chosen_cases(options)):
        case = listed.load()
        models[listed] = case.segment(users.usual_strokes(case, options.draw)).model

    def measure(case: Case, listed: Listed) -> Iterator[Found]:
        for source, model in models.items():
            if source.family == listed.family:
                yield f"from {source.name}", "Dice", case.dice(case.segment(0 * case.truth, model=model).labels)

    return each(cases, measure)


if __name__ == "__main__":
    run(main, parser(__doc__), columns="case")

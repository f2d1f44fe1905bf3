"""Learns a model on one BrainWeb case, and applies it to the others without strokes."""

from cases import Case, begin_table, parser, show

import napari_lscut as lscut

NAMES = ("brainweb-brain", "brainweb-noisy", "brainweb-5mm")


def main() -> None:
    folder = parser(__doc__).parse_args().cases
    cases = [Case.load(folder / name) for name in NAMES]
    begin_table("Mean Dice", ["learned on", *(f"applied to {name}" for name in NAMES)])
    for source in cases:
        model = source.segment().model
        results = [lscut.segment(case.image, spacing=case.spacing, mask=case.mask, model=model) for case in cases]
        show(source.name, *(case.dice(result.labels) for case, result in zip(cases, results, strict=True)))


if __name__ == "__main__":
    main()

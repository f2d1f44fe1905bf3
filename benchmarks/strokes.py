"""Every case in every style of strokes: Dice by family, the reliability of the uncertainty, and the ten worst."""

from pathlib import Path

from cases import STYLES, begin_table, by_family, every_style, listed_cases, mean, parser, recorded, show
from reliability import Reliability
from worst import Worst


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--draw", type=int, default=0, help="of the strokes on one slice and on three planes")
    arguments.add_argument("-o", "--output", type=Path, help="a folder for reliability.png and worst.png")
    options = arguments.parse_args()
    rows, worst, reliability = [], Worst(), Reliability()
    for listed, case, style, seeds in every_style(options.cases, options.draw):
        result = case.segment(seeds)
        score = listed.dice(result.labels, case.truth, seeds)
        rows.append((style, listed.family, score))
        if options.output:
            reliability.add(listed, result, case.truth, seeds)
            worst.add(score, f"{listed.name}, {style}", case.image, case.truth, seeds, result.labels)
    ours, fit = by_family(rows), {listed.family for listed in listed_cases(options.cases) if listed.fit}
    mixture, growcut = (recorded(options.cases, tool) for tool in ("lscut", "growcut"))
    families = sorted({family for _, family, _ in rows})

    begin_table("Mean over families", ["families", "tool", *STYLES])
    for title, among in (("all", families), ("never fitted on", set(families) - fit), ("fit", fit)):
        for name, table in (("learned", ours), ("mixture", mixture), ("GrowCut", growcut)):
            show(title, name, *(mean(table[s], among) if table[s].keys() & set(among) else "" for s in STYLES))
    begin_table("By family, and the gain over the mixture", ["family", *STYLES])
    for family in families:
        cells = (
            f"{ours[s][family]:.2f} ({ours[s][family] - mixture[s][family]:+.3f})" if family in ours[s] else ""
            for s in STYLES
        )
        show(family + " (fit)" * (family in fit), *cells)
    if options.output:
        reliability.report(options.output / "reliability.png")
        worst.draw(options.output / "worst.png")


if __name__ == "__main__":
    main()

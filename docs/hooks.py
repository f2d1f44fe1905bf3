"""Fills in what the manual generates: the reference, the tables and plots of figures, and the formulas.

A page asks for one in a comment that holds a call, as in `<!-- table(benchmark="strokes") -->`.
"""

import argparse
import ast
import html
import re
import sys
from io import StringIO
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from matplotlib.figure import Figure

import napari_lscut as lscut
from napari_lscut.cli.parser import make_parser

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
import figures


def functions() -> str:
    first = ("segment", "Segmenter", "Result", "learn", "Model", "segment_layers", "read_image", "read_labels")
    return "\n\n".join(f"::: napari_lscut.{name}" for name in dict.fromkeys([*first, *lscut.__all__]))


def commands() -> str:
    (listed,) = (one for one in make_parser()._actions if isinstance(one, argparse._SubParsersAction))
    pages, seen = [], set()
    for name, parser in listed.choices.items():
        pages += [f"## {name}", parser.description]
        for group in parser._action_groups:
            if group.title == "settings" and group.title in seen:
                pages.append("It also takes the settings of [`segment`](#segment).")
            elif flags := [one for one in group._group_actions if one.dest != "help"]:
                pages += [group.description or "", "\n".join(_flag(parser, one) for one in flags)]
            seen.add(group.title)
    return "\n\n".join(pages)


def _flag(parser: argparse.ArgumentParser, action: argparse.Action) -> str:
    required = " (required)" * bool(action.required and action.option_strings)
    written = parser._get_formatter()._format_action_invocation(action)
    return f"- `{written}`{required}{': ' * bool(action.help)}{html.escape(action.help or '')}"


def table(**options: Any) -> str:
    return figures.table(figures.read_figures(), **options)


def plot(x: str, **among: Any) -> str:
    """A line of Dice for each tool, over the measures, whose names end in numbers."""
    means, figure, text = (
        figures.means(figures.read_figures(), "tool", "measure", **among),
        Figure((6.4, 3.8)),
        StringIO(),
    )
    panel = figure.subplots()
    for tool in dict.fromkeys(tool for tool, _ in means):
        points = {int(measure.split()[-1]): value for (own, measure), value in means.items() if own == tool}
        panel.plot(list(points), list(points.values()), marker="o", label=tool)
        panel.set(xlabel=x, ylabel="mean Dice", xticks=list(points))
    panel.legend()
    figure.savefig(text, format="svg", bbox_inches="tight")
    return f"<div>{text.getvalue()[text.getvalue().index('<svg') :]}</div>"


def on_page_markdown(markdown: str, **_: Any) -> str:
    def filled(found: re.Match[str]) -> str:
        call = ast.parse(found[1], mode="eval").body
        maker = {one.__name__: one for one in (functions, commands, table, plot)}[call.func.id]
        return maker(**{one.arg: ast.literal_eval(one.value) for one in call.keywords})

    return re.sub(r"(?ms)^<!-- (\w+\(.*?\)) -->$", filled, markdown)


def on_page_content(content: str, **_: Any) -> str:
    """As MathML, which browsers draw with no script from elsewhere."""

    def formula(found: re.Match[str]) -> str:
        return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")

    return re.sub(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', formula, content)

"""A figure of three planes with the labels' outlines, a legend, side marks and a scale bar."""

import math
import textwrap
import warnings
from collections.abc import Mapping
from contextlib import suppress
from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib import font_manager, style
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from scipy import ndimage
from skimage.measure import find_contours

from napari_lscut._support import files
from napari_lscut._support.notices import notice
from napari_lscut.analysis.planes import PlanePicture, upright_planes
from napari_lscut.analysis.volumes import label_boxes
from napari_lscut.io.label_tables import completed, one_line
from napari_lscut.io.structures import Segments
from napari_lscut.io.volume import Label, Volume, has_size

_PIXELS, _DPI = 800, 200
# In inches.
_MARGIN, _TITLE, _LEGEND_ROW, _LETTER, _LEAST_SIDE = 0.2, 0.25, 0.21, 0.085, 1.6
_LONGEST_NAME = 48
_MOST_ENTRIES = 300
_HALO = [withStroke(linewidth=2.5, foreground="black")]


def write_figure(path: Path, segments: Segments, scan: Volume) -> None:
    traits, layers = scan.traits, np.stack(segments.layers(), axis=3)
    planes = upright_planes(scan.data, layers, scan.affine, _PIXELS, placed=traits.placed, colour=traits.is_colour)
    names, content = completed(segments.names, segments.regions), BytesIO()
    # Font type 42 keeps a PDF's text as text, which journals ask for.
    settings = {"text.parse_math": False, "font.family": _fonts(names), "pdf.fonttype": 42, "text.color": "white"}
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # which `_fonts` has said once
        draw_figure(planes, names, has_size(scan)).savefig(content, format=path.name[-3:].lower(), dpi=_DPI)
    with files.replacing(path) as scratch:  # matplotlib hides a full disk behind errors of its own
        scratch.write_bytes(content.getvalue())


def draw_figure(planes: list[PlanePicture], names: Mapping[int, Label], in_millimetres: bool) -> Figure:
    widths = [max(plane.grey.shape[1] / _DPI, _LEAST_SIDE) for plane in planes]
    high = max(*(plane.grey.shape[0] / _DPI for plane in planes), _LEAST_SIDE / 2)
    wide = sum(widths) + _MARGIN * (len(planes) + 1)
    entries = [(_shortened(label.name), label.colour) for label in names.values()]
    if len(entries) > _MOST_ENTRIES:
        entries[_MOST_ENTRIES - 1 :] = [(f"and {len(entries) - _MOST_ENTRIES + 1} more", "black")]
    column = 0.7 + _LETTER * max(len(name) for name, _ in entries)
    wide, columns = max(wide, column), max(1, min(len(entries), int(wide / column)))
    below = _LEGEND_ROW * math.ceil(len(entries) / columns) + 2 * _MARGIN
    tall = below + _TITLE + high + _TITLE + _MARGIN / 2
    figure = Figure((wide, tall), facecolor="black")
    for number, (plane, width) in enumerate(zip(planes, widths, strict=True)):
        left = _MARGIN * (number + 1) + sum(widths[:number])
        axes = figure.add_axes((left / wide, (below + _TITLE) / tall, width / wide, high / tall))
        _draw_plane(axes, plane, names, width * _DPI, high * _DPI)
    _draw_scale(figure.axes[0], planes[0].pixel, in_millimetres)
    lines = [Line2D([], [], color=colour, linewidth=2.5) for _, colour in entries]
    legend = figure.legend(lines, ["name"] * len(lines), loc="lower center", ncols=columns, frameon=False)
    for text, (name, _) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(name)  # given to the legend, one that starts with _ would be left out
    return figure


def _draw_plane(axes: Axes, plane: PlanePicture, names: Mapping[int, Label], wide: float, high: float) -> None:
    axes.imshow(plane.grey, cmap="gray", vmin=0, vmax=1, interpolation="none")
    for value, box, mask in (found for layer in plane.layers for found in label_boxes(layer)):
        loops = [(loop + np.array([side.start - 1 for side in box]))[:, ::-1] for loop in find_contours(_inset(mask))]
        axes.add_collection(PolyCollection(loops, facecolors="none", edgecolors=names[value].colour, linewidths=0.8))
    down, across = (np.array(plane.labels.shape) - 1) / 2
    axes.set(xlim=(across - wide / 2, across + wide / 2), ylim=(down + high / 2, down - high / 2), title=plane.title)
    axes.set_axis_off()
    for mark, place, side in zip(plane.marks, (0.015, 0.985), ("left", "right"), strict=False):
        axes.text(place, 0.5, mark, transform=axes.transAxes, ha=side, va="center", size=13, path_effects=_HALO)


def _inset(mask: np.ndarray) -> np.ndarray:
    """Padded, and a pixel smaller where it is thick enough, so that both labels' lines show where they touch."""
    padded = np.pad(mask, 1)
    inner = ndimage.binary_erosion(padded)
    return inner | (padded & ~ndimage.binary_dilation(inner, iterations=2))


def _draw_scale(axes: Axes, pixel: float, in_millimetres: bool) -> None:
    """Below the first plane. All planes have its scale."""
    (left, right), (bottom, _) = axes.get_xlim(), axes.get_ylim()
    most = (right - left) * pixel / 3
    decade = 10.0 ** math.floor(math.log10(most))
    length = max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= most)
    text = f"{length:g} pixels" if not in_millimetres else f"{length:g} mm" if length >= 1 else f"{length * 1000:g} µm"
    end, level = left + length / pixel, bottom + _TITLE * _DPI * 0.6
    axes.plot([left, end], [level] * 2, color="white", linewidth=3, solid_capstyle="butt", clip_on=False)
    axes.text(end + 0.06 * _DPI, level, text, va="center_baseline")


def _shortened(name: str) -> str:
    name = one_line(name).encode(errors="replace").decode()
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def _fonts(names: Mapping[int, Label]) -> list[str]:
    """Matplotlib's own font, and any others on this machine that the names need."""
    families, missing = [], {ord(letter) for label in names.values() for letter in _shortened(label.name)}
    # Matplotlib logs a complaint about each family that has no regular weight.
    regular = [font for font in font_manager.fontManager.ttflist if (font.weight, font.style) == (400, "normal")]
    others = sorted({font.name for font in regular if "Last Resort" not in font.name})
    for family in ["DejaVu Sans", *others]:
        with suppress(OSError, RuntimeError, ValueError):
            file = font_manager.findfont(font_manager.FontProperties(family=[family]), fallback_to_default=False)
            if covered := missing & font_manager.get_font(file).get_charmap().keys():
                families.append(family)
                missing -= covered
        if not missing:
            return families
    letters = textwrap.shorten(" ".join(map(chr, sorted(missing))), 30, placeholder=" …")
    notice(f"No font here has {letters}, so the legend shows boxes for them. Install one, such as Noto Sans.")
    return families or ["DejaVu Sans"]

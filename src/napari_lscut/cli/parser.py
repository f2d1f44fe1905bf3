"""The commands and their flags. Nothing heavy is imported here, so that help is instant."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from napari_lscut import __version__
from napari_lscut._support.settings import OPTIONS, Settings

EXPERIMENTS = ("ranks", "fit-error", "cut-error", "ellipses", "brain", "solvers")
_NAMES_HELP = "label names: a .tsv, an ITK-SNAP .txt, a .seg.nrrd, or brain, brainweb or brainweb-20"
_STRUCTURES_HELP = "read only these structures of the labels, by name or by value"
_LABELS_HELP = "a label volume, a DICOM SEG or RTSTRUCT, or a folder of masks"


class _Parser(argparse.ArgumentParser):
    """No abbreviated flags, since a new flag could take one's meaning away."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"lscut: error: {message}. See {self.prog} --help.\n")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="lscut", description="Paint a few strokes on a scan, and get every structure segmented.")
    parser.add_argument("--version", action="version", version=f"lscut {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, output: str | None = None) -> argparse.ArgumentParser:
        made = commands.add_parser(name, help=summary, description=summary)
        if output:
            made.add_argument("-o", "--output", type=Path, required=True, metavar=output)
        return made

    segment = command("segment", "Segment a scan from its strokes, into a .nii, .nii.gz, .nrrd or .tif.", "FILE")
    segment.add_argument("images", type=Path, nargs="+", metavar="IMAGE", help="further images are channels")
    for flag, text in {
        "--seeds": "the strokes, where 0 is unpainted, or saved work (.lscut)",
        "--mask": "segment only where this is not 0",
        "--start": "an existing segmentation for the strokes to correct",
        "--model": "a saved model, in place of strokes or with them",
        "--volumes": "write each label's volume as CSV",
        "--uncertainty": "write the uncertainty map",
        "--save-model": "write what was learned, for other scans",
        "--save-names": "write the label names, as .tsv for BIDS or .txt for ITK-SNAP",
        "--save-settings": "write the settings as they were chosen",
        "--record": "write versions, settings, input hashes and timings, for lscut repeat",
    }.items():
        segment.add_argument(flag, type=Path, metavar="FILE", help=text)
    for flag, text in {
        "--probabilities": "another tool's maps as the data term: these files' channels, in order, are labels 1, 2, …",
        "--outlines": "filled boxes and lassos, each in one slice; those that cross or touch need a file each",
        "--corrections": "further strokes, each file of which corrects the result so far",
    }.items():
        segment.add_argument(flag, type=Path, action="extend", nargs="+", default=[], metavar="FILE", help=text)
    _add_settings(segment)

    score = command("score", "Print each label's Dice against a truth.")
    score.add_argument("labels", type=Path, metavar="LABELS")
    score.add_argument("truth", type=Path, metavar="TRUTH")
    score.add_argument("--seeds", type=Path, metavar="FILE", help="leave out the voxels that are painted here")
    score.add_argument("--ignore-zero", action="store_true", help="leave out the voxels whose truth is 0")
    score.add_argument("--distances", action="store_true", help="add the mean and 95th-percentile surface distance")
    _add_label_options(score)
    score.add_argument("-o", "--output", type=Path, metavar="FILE", help="also write the table as CSV")

    export = command(
        "export",
        "Write labels as DICOM (.dcm), surfaces (.stl, .obj, .ply, .glb), a figure (.png, .pdf) or a label volume.",
        "FILE",
    )
    export.add_argument("labels", type=Path, metavar="LABELS", help=_LABELS_HELP)
    export.add_argument("--like", type=Path, metavar="SCAN", help="the grid to write on; DICOM and figures need it")
    export.add_argument("--split", action="store_true", help="a surface or volume for each label: STEM_LABEL.ENDING")
    export.add_argument("--rtstruct", action="store_true", help="write .dcm as an RT Structure Set, not a Segmentation")
    _add_label_options(export)

    measure = command("measure", "Measure each label's size, shape and place, and the intensities within it.")
    measure.add_argument("labels", type=Path, metavar="LABELS", help=_LABELS_HELP)
    measure.add_argument("images", type=Path, nargs="*", metavar="IMAGE", help="with several, columns take their names")
    measure.add_argument("-o", "--output", type=Path, metavar="TABLE", help="also write the table, as .csv or .tsv")
    _add_label_options(measure)

    mask = command("mask", "Find the brain in a head scan, or the body in CT, with no strokes.", "MASK")
    mask.add_argument("image", type=Path, metavar="IMAGE")
    mask.add_argument("--of", choices=("brain", "body"), required=True)

    command("demo", "Segment the sample brain, start to finish, without a display.", "FOLDER")
    command("gui", "Open napari with the widget.").add_argument("files", type=Path, nargs="*", metavar="IMAGE")

    learn = command("learn", "Learn a model from finished patients, for segment and batch to apply.", "MODEL")
    learn.add_argument(
        "source", type=Path, metavar="STUDY_OR_TABLE", help="a study of the widget, or a CSV with image and labels"
    )
    learn.add_argument("--background", type=_positive, metavar="LABEL", help="the label that strokes give the rest")
    learn.add_argument("--names", metavar="NAMES", help=_NAMES_HELP)

    batch = command("batch", "Segment every row of a CSV with the columns image, seeds or model, mask and output.")
    batch.add_argument("table", type=Path, metavar="CSV")
    batch.add_argument(
        "-o", "--output", type=Path, metavar="FOLDER", help="for the report (default: CSV's name + -report)"
    )
    batch.add_argument("--model", type=Path, metavar="FILE", help="a saved model, for the rows that name none")
    place = batch.add_mutually_exclusive_group()
    place.add_argument("--workers", type=_positive, metavar="N", help="local processes (default: as memory allows)")
    place.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, which must see the same files")
    _add_settings(batch)

    command("repeat", "Run a recorded segmentation again.", "FILE").add_argument("record", type=Path, metavar="RECORD")

    brainweb = command(
        "brainweb", "Download a BrainWeb volume, and write it with its truth, a mask and strokes.", "FOLDER"
    )
    brainweb.add_argument("--modality", choices=("t1", "t2", "pd"), type=str.lower, default="t1")
    brainweb.add_argument("--thickness", choices=(1, 3, 5, 7, 9), type=int, default=1, help="mm (default: 1)")
    brainweb.add_argument("--noise", choices=(0, 1, 3, 5, 7, 9), type=int, default=3, help="percent (default: 3)")
    brainweb.add_argument("--non-uniformity", choices=(0, 20, 40), type=int, default=20, help="percent (default: 20)")
    brainweb.add_argument("--ms", action="store_true", help="the phantom with multiple sclerosis lesions")

    scribble = command("scribble", "Draw simulated strokes from a truth volume.", "FILE")
    scribble.add_argument("truth", type=Path, metavar="TRUTH")
    _add_label_options(scribble, names=False)
    scribble.add_argument("--slices", type=_positive, default=5, help="painted slices for each label (default: 5)")
    scribble.add_argument("--strokes", type=_positive, default=3, help="strokes on each (default: 3)")
    scribble.add_argument("--seed", type=_natural, default=0, help="of the random draw (default: 0)")

    reproduce = command("reproduce", "Run a published experiment, and write its CSV and figures.", "FOLDER")
    reproduce.add_argument("name", choices=EXPERIMENTS)
    reproduce.add_argument("--quick", action="store_true", help="a small version that takes seconds")
    reproduce.add_argument("--seed", type=_natural, default=0, help="of the random draws (default: 0)")
    reproduce.add_argument("--image", type=Path, metavar="FILE", help="brain: a BrainWeb scan")
    reproduce.add_argument("--truth", type=Path, metavar="FILE", help="brain: its phantom")
    return parser


def given_settings(options: argparse.Namespace) -> dict[str, Any]:
    given = {name: value for name, value in vars(options).items() if name in OPTIONS}
    return given | ({"connected": True} if given.get("connected") == [] else {})


def _add_label_options(parser: argparse.ArgumentParser, *, names: bool = True) -> None:
    if names:
        parser.add_argument("--names", metavar="NAMES", help=_NAMES_HELP)
    parser.add_argument("--structures", action="extend", nargs="+", metavar="NAME", help=_STRUCTURES_HELP)


def _add_settings(parser: argparse.ArgumentParser) -> None:
    _add_label_options(parser)
    group = parser.add_argument_group("settings", "What is not given is chosen from the image and its strokes.")
    group.add_argument("--settings", type=Path, metavar="FILE", help="JSON of the options below; flags override it")
    defaults = Settings()
    for name, (kind, text, choices) in OPTIONS.items():
        default = getattr(defaults, name)
        shapes: dict[str, dict[str, Any]] = {
            "choice": {"choices": choices, "type": type(choices[0]) if choices else str},
            "number": {"type": float, "metavar": "X"},
            "flag": {"action": argparse.BooleanOptionalAction if default else "store_true"},
            "label": {"type": int, "metavar": "LABEL"},
            "labels": {"type": int, "nargs": "*" if name == "connected" else "+", "metavar": "LABEL"},
            "pairs": {"type": int, "nargs": 2, "action": "append", "metavar": "LABEL"},
            "costs": {"type": Path, "metavar": "CSV"},
        }
        text = "A square table of border costs, with label values along its top and side." if kind == "costs" else text
        text += " With no label, all." if name == "connected" else f" (default: {default})" if default else ""
        group.add_argument(f"--{name.replace('_', '-')}", default=argparse.SUPPRESS, help=text, **shapes[kind])


def _natural(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is no whole number of 0 or more")
    return int(text)


def _positive(text: str) -> int:
    if not _natural(text):
        raise argparse.ArgumentTypeError("it must be 1 or more")
    return int(text)

"""A study: its patients, how far each has come, and the folder that keeps their work."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

from napari_lscut._support import documents, files
from napari_lscut._support.errors import InputError
from napari_lscut.io.sheets import write_sheet
from napari_lscut.work.cases import STUDY_FOLDER, Case, cases_in_folder, cases_in_table
from napari_lscut.work.finishing import FinishingStep, steps_from_json, steps_to_json
from napari_lscut.work.protocol import relative_text
from napari_lscut.work.saved_work import ENDING, read_work

Status = Literal["new", "started", "done"]
_VERSION = 3
LONGEST_NOTE = 2000


class PatientProgress(NamedTuple):
    """For a patient that is done, `labels` is the result's checksum, and `rows` are the table's.

    They hold only the volumes until they are `measured`. `file` is the SHA-256 of the label file that was last written.
    """

    status: Status = "new"
    labels: str | None = None
    rows: list[dict[str, Any]] | None = None
    measured: bool = False
    file: str | None = None


class Review(NamedTuple):
    """What the user has said of a patient, since version 3. `finishing` has the steps that it has had."""

    skipped: bool = False
    flagged: bool = False
    note: str = ""
    finishing: tuple[FinishingStep, ...] = ()


class Glance(NamedTuple):
    """A JPEG of three planes, each label's volume, and how much of the result is in doubt, from 0 to 1."""

    picture: bytes = b""
    millilitres: Mapping[int, float] | None = None
    uncertainty: float | None = None
    problem: str = ""


@dataclass(frozen=True, eq=False)
class Study:
    """`source` is a folder of scans, or a cohort table. `scans` has each name's scan, as a path from there.

    `progress` and `scans` keep the patients that the source no longer lists, in case they come back.
    """

    source: Path
    folder: Path
    cases: tuple[Case, ...]
    scans: Mapping[str, str]
    progress: Mapping[str, PatientProgress] = field(default_factory=dict)
    current: int = 0
    reviews: Mapping[str, Review] = field(default_factory=dict)

    @property
    def case(self) -> Case:
        return self.cases[self.current]

    @property
    def table_path(self) -> Path:
        return self.folder / "results.csv"

    @property
    def protocol_path(self) -> Path:
        return self.folder / "protocol.json"

    @property
    def done(self) -> int:
        return sum(self.of(case).status == "done" for case in self.cases)

    def work_path(self, case: Case) -> Path:
        return self.folder / f"{case.stem}{ENDING}"

    def labels_path(self, case: Case) -> Path:
        return self.folder / f"{case.stem}_labels.nii.gz"

    def versions_path(self, case: Case) -> Path:
        return self.folder / "versions" / case.stem

    @property
    def own_files(self) -> list[Path]:
        patients = (path for case in self.cases for path in (self.work_path(case), self.labels_path(case)))
        return [self.folder / "study.json", self.table_path, *patients]

    def of(self, case: Case) -> PatientProgress:
        return self.progress.get(case.name, PatientProgress())

    def review_of(self, case: Case) -> Review:
        return self.reviews.get(case.name, Review())

    def status_of(self, case: Case) -> str:
        status = self.of(case).status
        return "skipped" if self.review_of(case).skipped and status != "done" else status

    @property
    def left(self) -> list[Case]:
        return [case for case in self.cases if self.status_of(case) in ("new", "started")]

    @property
    def teachers(self) -> list[Case]:
        """The patients that a model may learn from."""
        return [case for case in self.cases if self.of(case).status == "done" and not self.review_of(case).flagged]

    def millilitres(self) -> dict[str, dict[int, float]]:
        """Of each label of the patients who are done. A series counts by its last frame."""
        rows = {case.name: self.of(case).rows or [] for case in self.cases if self.of(case).status == "done"}
        return {name: {row["label"]: row["mL"] for row in own if "mL" in row} for name, own in rows.items()}

    def as_worked_on(self, case: Case) -> Case:
        """The work knows which series of a folder was chosen."""
        if not (case.image.is_dir() and self.work_path(case).exists()):
            return case
        image = case.image / Path(read_work(self.work_path(case)).image["path"] or "").name
        return replace(case, image=image) if image.is_file() else case

    def with_review(self, case: Case, **said: Any) -> "Study":
        return replace(self, reviews={**self.reviews, case.name: self.review_of(case)._replace(**said)})

    def with_progress(self, case: Case, progress: PatientProgress) -> "Study":
        return replace(self, progress={**self.progress, case.name: progress})

    def with_work(self, case: Case, labels: str | None, *, finished: bool = False) -> "Study":
        """After work was saved whose result has this checksum. A patient stays done until the result changes."""
        if labels is not None and self.of(case).labels == labels:
            return self
        progress = PatientProgress("done", labels) if finished and labels else PatientProgress("started")
        return self.with_progress(case, progress._replace(file=self.of(case).file))


def source_and_folder(chosen: Path) -> tuple[Path, Path]:
    source = chosen.absolute()
    if not source.exists():
        raise InputError(f"{source} does not exist. Choose the study's folder or table again.")
    if source.is_dir() and source.name == STUDY_FOLDER:
        source = source.parent
    return source, source / STUDY_FOLDER if source.is_dir() else source.with_name(f"{source.stem}-{STUDY_FOLDER}")


def read_study(chosen: Path) -> Study:
    """A new one, unless its folder tells of earlier work."""
    source, folder = source_and_folder(chosen)
    scans, progress, current, reviews = _read_progress(folder / "study.json")
    known = {scan: name for name, scan in scans.items()}
    cases = (cases_in_folder if source.is_dir() else cases_in_table)(source, known)
    scans |= {case.name: relative_text(case.image, folder.parent) for case in cases}
    at = next((at for at, case in enumerate(cases) if case.name == current), 0)
    study = Study(source, folder, tuple(cases), scans, progress, at, reviews)
    written = {path.resolve() for case in cases for path in (study.work_path(case), study.labels_path(case))}
    if clash := next((path for case in cases for path in case.inputs if path.resolve() in written), None):
        raise InputError(f"{clash} is an input of the study, and the study would write over it. Copy it elsewhere.")
    return study


def write_progress(study: Study) -> None:
    patients = {
        name: {"scan": scan}
        | study.progress.get(name, PatientProgress())._asdict()
        | {"review": _review_entry(study.reviews.get(name, Review()))}
        for name, scan in study.scans.items()
    }
    content = {"current": study.case.name, "patients": patients}
    files.write_text(
        files.make_folder(study.folder) / "study.json", documents.document_text("study", _VERSION, content)
    )


def write_table(study: Study) -> None:
    """A row for each label of each patient that is done, and one for each of the others."""
    rows = [
        {"id": case.name, "status": study.status_of(case)} | row | _review_cells(study.review_of(case))
        for case in study.cases
        for row in study.of(case).rows or [{}]
    ]
    last = _review_cells(Review())
    columns = [*dict.fromkeys(column for row in rows for column in row if column not in last), *last]
    write_sheet(study.table_path, [columns, *([row.get(column) for column in columns] for row in rows)])


def _review_entry(review: Review) -> dict[str, Any]:
    return review._asdict() | {"finishing": steps_to_json(review.finishing)}


def _review_cells(review: Review) -> dict[str, str]:
    return {"flag": "flagged" * review.flagged, "note": review.note}


def _read_progress(path: Path) -> tuple[dict[str, str], dict[str, PatientProgress], str | None, dict[str, Review]]:
    if not path.exists():
        return {}, {}, None, {}
    content = documents.checked_document(documents.read_json(path), path, "study", _VERSION)
    with documents.damage_reported(path, "study"):
        scans, progress, reviews = {}, {}, {}
        for name, entry in content["patients"].items():
            if entry["status"] not in ("new", "started", "done"):
                raise ValueError(f"{name} has the status {entry['status']!r}")
            rows = entry["rows"] and [dict(row) for row in entry["rows"]]
            # Version 1 has rows only once they are measured, and knows nothing of the file.
            measured, file = entry.get("measured", rows is not None), entry.get("file")
            scans[name] = str(entry["scan"])
            progress[name] = PatientProgress(entry["status"], entry["labels"], rows, bool(measured), file)
            said = Review(**entry.get("review", {}))
            steps = steps_from_json(list(said.finishing))
            reviews[name] = Review(bool(said.skipped), bool(said.flagged), str(said.note), steps)
        return scans, progress, content["current"], reviews

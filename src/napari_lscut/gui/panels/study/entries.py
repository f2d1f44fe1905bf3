"""What the list and the contact sheet say of each patient."""

from typing import NamedTuple

from napari_lscut.analysis.outliers import outlying_volumes
from napari_lscut.gui.state.models import PatientsModel

LEGEND = "✓ done, ◐ started, ○ new, – skipped, ⚑ flagged, ! an unusual volume."
_SIGNS = {"new": "○", "started": "◐", "done": "✓", "skipped": "–"}


class Entry(NamedTuple):
    title: str
    remarks: list[str]


def entries(patients: PatientsModel) -> list[Entry]:
    """In the order of the list."""
    if (study := patients.study) is None:
        return []
    glanced = {name: glance.millilitres for name, glance in patients.glances.items() if glance.millilitres is not None}
    outliers, names, found = outlying_volumes(glanced | study.millilitres()), patients.protocol.names, []
    for case in (study.cases[at] for at in patients.listed):
        review, glance, ratios = study.review_of(case), patients.glances.get(case.name), outliers.get(case.name, {})
        title = [_SIGNS[study.status_of(case)], "⚑" * review.flagged, "!" * bool(ratios), case.name]
        if glance and glance.uncertainty is not None:
            title.append(f"· {glance.uncertainty:.0%} in doubt")
        remarks = [
            f"{names[label].name if label in names else f'Label {label}'} "
            + (f"has {ratio:.2g} times the median volume." if ratio else "is missing.")
            for label, ratio in ratios.items()
        ]
        remarks += [review.note, glance.problem if glance else ""]
        found.append(Entry(" ".join(filter(None, title)), list(filter(None, remarks))))
    return found

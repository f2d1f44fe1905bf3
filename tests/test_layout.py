from collections import Counter
from pathlib import Path


def test_no_folder_holds_more_than_15_modules():
    counts = Counter(path.parent for path in (Path(__file__).parents[1] / "src").rglob("*.py"))
    assert len(counts) > 10
    assert [folder.name for folder, count in counts.items() if count > 15] == []

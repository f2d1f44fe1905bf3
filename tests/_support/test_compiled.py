import subprocess
import sys

_MODULE = """
from typing import NamedTuple
from napari_lscut._support.compiled import kernel

class {name}(NamedTuple):
    value: int

@kernel
def doubled(given):
    return 2 * given.value

print(doubled({name}(21)))
"""


def test_code_that_was_compiled_before_an_upgrade_renamed_a_class_is_compiled_again(tmp_path):
    for name in ("Before", "Upgraded"):
        (tmp_path / "kernels.py").write_text(_MODULE.format(name=name))
        done = subprocess.run(
            [sys.executable, "-B", "-c", "import kernels"], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.stdout == "42\n", done.stderr
        assert list(tmp_path.rglob("*.nbi"))

import gzip
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from io import BytesIO
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import parse_qs

import nibabel as nib
import numpy as np
import pytest
from scenes import load, tissue
from scipy.io import netcdf_file

from napari_lscut.gui.contributions.samples import brainweb_sample

IMAGE, _, PHANTOM = tissue((30, 34, 21), noise=5)
PHANTOM[:3], PHANTOM[3:5, :5] = 7, 8


def minc(data, thickness=1):
    """As BrainWeb stores it: z, y, x, in scaled bytes."""
    content = BytesIO()
    file = netcdf_file(content, "w")
    for name, size, step, start in zip(
        ("zspace", "yspace", "xspace"), data.shape[::-1], (thickness, 1, 1), (-72, -126, -90), strict=True
    ):
        file.createDimension(name, size)
        axis = file.createVariable(name, "d", ())
        axis.step, axis.start, axis.spacing = float(step), float(start), "regular__"
    for name, value in (("image-min", 0), ("image-max", data.max())):
        file.createVariable(name, "d", ("zspace",))[:] = value
    voxels = file.createVariable("image", "h", ("zspace", "yspace", "xspace"))
    voxels[:], voxels.signtype, voxels.valid_range = (
        np.rint(data.T / data.max() * 4095),
        "signed__",
        np.array([0.0, 4095.0]),
    )
    file.flush()
    return gzip.compress(content.getvalue())


@pytest.fixture
def site(monkeypatch):
    state = SimpleNamespace(asked=[], fault=None)

    class Form(BaseHTTPRequestHandler):
        def do_POST(self):
            alias = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())["do_download_alias"][0]
            state.asked.append((self.path, alias))
            body = minc(PHANTOM) if "phantom" in alias else minc(IMAGE[:, :, ::5], 5) if "5mm" in alias else minc(IMAGE)
            body = b"<html>Try later</html>" if state.fault == "page" else body
            self.send_response(503 if state.fault == "status" else 200)
            if state.fault != "cut, no length":
                self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[: len(body) // 2] if "cut" in str(state.fault) else body)

        def log_message(self, *arguments):
            pass

    server = HTTPServer(("127.0.0.1", 0), Form)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("LSCUT_BRAINWEB_URL", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("no_proxy", "*")
    yield state
    server.shutdown()
    server.server_close()


def test_three_commands_give_a_dice_table(site, cli):
    page = (Path(__file__).parents[2] / "docs/tutorials/brainweb.md").read_text()
    _, _, table, *others = (cli(*line.split()[1:]).out for line in page.splitlines() if line.startswith("lscut "))
    assert "Grey matter" in table
    assert (float(table.split()[-1]) > 0.97, float(others[-1].split()[-1]) > 0.9) == (True, True)
    assert site.asked == [
        ("/cgi/brainweb1", "T1 ICBM normal 1mm pn3 rf20"),
        ("/cgi/brainweb1", "phantom_1.0mm_normal_crisp"),
    ]
    assert np.array_equal(load("bw/phantom.nii.gz"), PHANTOM)
    assert nib.load("bw/image.nii.gz").affine[:3, 3].tolist() == [-90, -126, -72]
    assert [kind for _, _, kind in brainweb_sample()] == ["image", "labels", "labels"]
    assert len(site.asked) == 2  # the rest came from the cache
    cli("reproduce", "brain", "--quick", "--image", "bw/image.nii.gz", "--truth", "bw/phantom.nii.gz", "-o", "brain")
    assert Path("brain/brain-coronal.png").exists()


def test_thick_ms_slices_take_their_slabs_majority(site, cli):
    cli("brainweb", "--ms", "--modality", "T2", "--thickness", 5, "--noise", 9, "--non-uniformity", 0, "-o", "bw")
    assert site.asked == [
        ("/cgi/brainweb2", "T2 AI msles2 5mm pn9 rf0"),
        ("/cgi/brainweb2", "phantom_1.0mm_msles2_crisp"),
    ]
    expected = np.apply_along_axis(lambda slab: np.bincount(slab).argmax(), 2, PHANTOM[:, :, 8:13])
    assert np.array_equal(load("bw/phantom.nii.gz")[:, :, 2], expected)


@pytest.mark.parametrize(
    ("fault", "message"),
    [("page", "sent a page"), ("cut", "cut off"), ("cut, no length", "cut off"), ("status", "Cannot download")],
)
def test_a_bad_download_is_told_of_and_not_cached(fault, message, site, cli):
    site.fault = fault
    assert message in cli("brainweb", "-o", "bw", code=2).err
    assert not list(Path("bw").iterdir())
    site.fault = None
    cli("brainweb", "-o", "bw")
    assert len(site.asked) == 3


def test_no_network(cli, monkeypatch):
    with socket.socket() as silent:  # bound and not listening, so it refuses
        silent.bind(("127.0.0.1", 0))
        monkeypatch.setenv("LSCUT_BRAINWEB_URL", f"http://127.0.0.1:{silent.getsockname()[1]}")
        assert "Check the network" in cli("brainweb", "-o", "bw", code=2).err

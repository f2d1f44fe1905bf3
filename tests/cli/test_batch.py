import csv
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from scenes import blocks, dice, load, save, tissue, twins

import napari_lscut as lscut
from napari_lscut._support import limits, memory, processes
from napari_lscut.runs.batch import affordable_workers
from napari_lscut.runs.cohort_jobs import read_jobs

IMAGE, SEEDS, TRUTH = blocks()


def cohort(rows, scene=(IMAGE, SEEDS)):
    save("seeds.nii", scene[1])
    lines = [f"{save(f'{n}.nii', scene[0] + n)},seeds.nii,,out/{n}.nii.gz" for n in range(rows)]
    Path("cohort.csv").write_text("\n".join(["image,seeds,mask,output", *lines]) + "\n")
    return "cohort.csv"


def volumes():
    return list(csv.DictReader(Path("cohort-report/volumes.csv").read_text().splitlines()))


def wait_until(condition):
    end = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.01)


def finished():
    return len(list(Path("cohort-report/records").glob("[!.]*.json")))


def start_batch(*flags, **options):
    return subprocess.Popen(
        [sys.executable, "-m", "napari_lscut", "batch", "cohort.csv", *flags],
        stdout=subprocess.PIPE,
        text=True,
        **options,
    )


def test_bad_rows_do_not_stop_the_rest_and_names_stay_text(cli):
    cohort(2)
    cli("segment", "0.nii", "--seeds", "seeds.nii", "-o", "first.nii", "--save-model", "model.json")
    Path("cohort.csv").write_text(
        "id,image,seeds,model,output\n=cmd,0.nii,seeds.nii,,a.nii\n<i>,absent.nii,seeds.nii,,b.nii\nmodel,1.nii,,model.json,c.nii\n"
        "twice,1.nii,seeds.nii,,a.nii\nclobber,0.nii,seeds.nii,,1.nii\nbare,1.nii,,,d.nii\n"
    )
    Path("names.tsv").write_text("index\tname\n2\t=1+1\n3\t<b>\n")
    printed = cli("batch", "cohort.csv", "--names", "names.tsv", code=1)
    assert "2 done, 0 kept from an earlier run, 4 failed" in printed.out
    assert all(
        cause in printed.err for cause in ("does not exist", "the output of line 2", "an input of line", "no strokes")
    )
    assert all(np.array_equal(load(name), TRUTH) for name in ("a.nii", "c.nii"))
    assert np.array_equal(load("1.nii"), IMAGE + 1)
    row = volumes()[1]
    assert (row["id"], row["name"], float(row["mL"])) == ("'=cmd", "'=1+1", (TRUTH == 2).sum() * 3 / 1000)
    page = Path("cohort-report/contact-sheet.html").read_text()
    assert ("<b>" in page, "<i>" in page, "&lt;b&gt;" in page, page.count("<img")) == (False, False, True, 2)


def test_only_what_changed_is_done_again(cli):
    assert "3 done" in cli("batch", cohort(3)).out
    first = volumes()
    assert "0 done, 3 kept" in cli("batch", "cohort.csv").out
    assert volumes() == first
    save("0.nii", IMAGE * 2)
    Path("out/1.nii.gz").write_bytes(b"damaged")
    assert "2 done, 1 kept" in cli("batch", "cohort.csv").out
    assert "3 done" in cli("batch", "cohort.csv", "--smoothness", 3, "--workers", 1).out


def test_the_table_holds_what_measure_gives(cli):
    cohort(2)
    Path("cohort.csv").write_text(
        "image,image2,image3,seeds,output\n0.nii,,1.nii,seeds.nii,a.nii\n1.nii,,,seeds.nii,b.nii\n"
    )
    cli("batch", "cohort.csv")
    rows, (_, expected, _) = volumes(), lscut.measure("a.nii", {"image": "0.nii", "image3": "1.nii"})
    assert list(rows[0])[:7] == ["id", "status", "label", "name", "voxels", "mL", "message"]
    assert {column: rows[1][column] for column in expected} == {
        column: str(value) for column, value in expected.items()
    }
    assert (rows[4]["image_mean"], rows[4]["image3_mean"]) == (rows[1]["image3_mean"], "")


def test_a_row_from_before_the_measures_is_kept_and_gets_them(cli):
    cli("batch", cohort(1))
    first, page, (path,) = volumes(), Path("cohort-report/contact-sheet.html"), Path("cohort-report/records").iterdir()
    pictures, record = page.read_text(), json.loads(path.read_text()) | {"version": 2, "picture": "mirrored"}
    path.write_text(json.dumps({key: value for key, value in record.items() if not key.startswith("measure")}))
    assert "0 done, 1 kept" in cli("batch", "cohort.csv").out
    assert (volumes(), page.read_text()) == (first, pictures)


def test_it_resumes_after_a_kill_that_leaves_no_worker(cli):
    cohort(8, tissue())
    with start_batch("--workers", "1") as batch:
        wait_until(finished)
        workers = psutil.Process(batch.pid).children()
        batch.kill()
    wait_until(lambda: not any(worker.is_running() and worker.status() != "zombie" for worker in workers))
    kept = finished()
    assert 0 < kept < 8
    assert f"{8 - kept} done, {kept} kept" in cli("batch", "cohort.csv").out


def test_a_dead_worker_costs_one_row(cli):
    cohort(6, tissue())
    with start_batch("--workers", "1") as batch:
        wait_until(finished)
        next(child for child in psutil.Process(batch.pid).children() if processes.__name__ in child.cmdline()).kill()
        assert "5 done, 0 kept from an earlier run, 1 failed" in batch.communicate()[0]


def test_a_dask_cluster_survives_a_killed_worker(cli):
    from distributed import LocalCluster

    cohort(12, tissue())
    with LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, processes=False, protocol="tcp"
    ) as cluster:
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--no-nanny",
            "--nthreads=1",
        ]
        workers = [
            subprocess.Popen([*command, "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"])
            for _ in range(2)
        ]
        try:
            wait_until(lambda: len(cluster.scheduler.workers) == 2)
            with start_batch("--scheduler", cluster.scheduler_address) as batch:
                wait_until(finished)
                workers[0].kill()
                assert finished() < 12
                assert "12 done, 0 kept from an earlier run, 0 failed" in batch.communicate()[0]
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert len(volumes()) == 36


def test_a_dask_cluster_applies_a_learned_model(cli):
    from distributed import LocalCluster

    lscut.learn(*twins(0), spacing=(1, 1.5, 2)).save("model.json")
    Path("cohort.csv").write_text(f"image,output\n{save('new.nii', twins(1)[0])},out.nii\n")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False, "protocol": "tcp"}
    with LocalCluster(n_workers=1, **local) as cluster:
        cli("batch", "cohort.csv", "--model", "model.json", "--scheduler", cluster.scheduler_address)
    assert dice(load("out.nii") == 1, twins(1)[1] == 1) > 0.85


def test_a_dask_scheduler_that_dies_gives_one_message_and_the_batch_resumes(cli):
    cohort(12, tissue())
    dask = (
        [sys.executable, "-m", "distributed.cli.dask_scheduler"],
        [sys.executable, "-m", "distributed.cli.dask_worker"],
    )
    local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0", "--scheduler-file=dask.json"]
    cluster = [
        subprocess.Popen([*dask[0], *local, "--port=0"]),
        subprocess.Popen([*dask[1], *local, "--no-nanny", "--nthreads=1"]),
    ]
    try:
        wait_until(lambda: Path("dask.json").exists() and Path("dask.json").read_text().endswith("}"))
        address = json.loads(Path("dask.json").read_text())["address"]
        with start_batch("--scheduler", address, stderr=subprocess.PIPE) as batch:
            wait_until(finished)
            cluster[0].kill()
            (said,) = [line for line in batch.communicate(timeout=120)[1].splitlines() if "no workers yet" not in line]
    finally:
        for process in cluster:
            process.kill()
            process.wait()
    assert (batch.returncode, "stopped answering" in said, volumes()[-1]["id"]) == (1, True, "11.nii")
    kept = finished()
    assert 0 < kept < 12
    assert f"{12 - kept} done, {kept} kept" in cli("batch", "cohort.csv").out


def test_workers_are_as_many_as_memory_allows(cli, monkeypatch):
    entries = read_jobs(Path(cohort(2)), {}, None)
    monkeypatch.setattr(limits, "cores", lambda: 8)
    for free, expected in ((2**36, 8), (2**30, 2), (2**28, 1)):
        monkeypatch.setattr(memory, "free_bytes", lambda free=free: free)
        assert affordable_workers(entries) == expected


def test_a_table_from_a_spreadsheet(tmp_path):
    (tmp_path / "c.csv").write_text(
        "sep=;\r\nStudy\r\n Image ;Image2;SEEDS;mask;task;Output\r\né\\a.nii;b.nii;s.nii;NA;7;o.nii\r\n;;;;;\r\n",
        "utf-16",
    )
    (entry,) = read_jobs(tmp_path / "c.csv", {}, None)
    assert (entry.job.images, entry.job.mask, entry.job.output) == (
        (tmp_path / "é/a.nii", tmp_path / "b.nii"),
        None,
        tmp_path / "o.nii",
    )


def test_probabilities_go_by_their_numbers(tmp_path):
    (tmp_path / "c.csv").write_text(
        "```csv\nimage,probabilities_2,Probabilities,start date,output\na,two,one,2020-01-02,o\nb,two,,,p\n```\n"
    )
    whole, gappy = read_jobs(tmp_path / "c.csv", {}, None)
    assert ([path.name for path in whole.job.probabilities], "no gap" in gappy.problem) == (["one", "two"], True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("image,seeds,maks,output\na,b,c,d\n", "Did you mean 'mask'"),
        ("image,seeds,brain_mask,output\na,b,c,d\n", "Did you mean 'mask'"),
        ("image,seeds,probs,output\na,b,c.nii.gz,d\n", "Did you mean 'probabilities'"),
        ("image,seeds\na,b\n", "needs"),
        ("image,seeds,output\n", "no scans"),
        pytest.param(
            f"image,seeds,output,{','.join(map(str, range(60_000)))}\na,b,c\n", "the most is 1,000", id="wide"
        ),
    ],
)
def test_an_unclear_table_is_refused(text, message, cli):
    Path("c.csv").write_text(text)
    assert message in cli("batch", "c.csv", code=2).err

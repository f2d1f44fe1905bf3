import operator
import os
import time

import psutil
import pytest

from napari_lscut._support.processes import Worker, WorkerDiedError, in_parallel


@pytest.fixture
def worker(monkeypatch):
    monkeypatch.setenv("SET_BY_USER", "theirs")
    made = Worker({"SET_BY_USER": "ours", "NOT_SET_BY_USER": "ours"})
    made.start()
    yield made
    made.stop()


def test_calls_run_in_one_other_process_whatever_they_print(worker):
    worker.call(os.write, 1, b"noise")
    assert worker.call(os.getpid) == worker.start() != os.getpid()
    assert [worker.call(os.getenv, name) for name in ("SET_BY_USER", "NOT_SET_BY_USER")] == ["theirs", "ours"]


def test_an_error_of_the_work_is_not_taken_for_a_death(worker, tmp_path):
    before = worker.start()
    with pytest.raises(FileNotFoundError):
        worker.call(os.stat, tmp_path / "absent")
    assert worker.call(os.getpid) == before


def test_callbacks_run_in_the_caller_and_can_end_the_work(worker):
    assert worker.call(operator.call, callbacks=[os.getpid]) == os.getpid()
    with pytest.raises(ZeroDivisionError):
        worker.call(operator.call, callbacks=[lambda: 1 / 0])
    assert worker.call(abs, -1) == 1


def test_a_dead_worker_fails_only_its_own_task():
    done = dict(in_parallel(operator.call, enumerate([(abs, -1), (os._exit, 3), (abs, -2)]), 1))
    assert (done[0].result(), done[2].result()) == (1, 2)
    with pytest.raises(WorkerDiedError, match="exited with code 3"):
        done[1].result()


def test_leaving_early_ends_the_workers():
    before = set(psutil.Process().children())
    tasks = in_parallel(time.sleep, enumerate([(0,), (900,)]), 2)
    assert next(tasks)[0] == 0
    tasks.close()
    assert set(psutil.Process().children()) <= before

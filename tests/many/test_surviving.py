"""Runs that are resumed, killed, starved of disk or spread over workers give the same numbers."""

import errno
import os
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import BayestsWarning, StorageError, WorkerError
from bayests.tasks.checkpoints import Checkpoints
from bayests.tasks.packing import pack, unpack
from bayests.tasks.running import completed
from tests.many.market import MODELS, QUICK, market
from tests.support import ROOT, prices

MANY = "many wide.csv --model random-walk --test 20 --forecast 0 --out out"


def run(models=MODELS, data=None, **changes):
    where = {} if "executor" in changes else {"workers": 1}
    return bt.run_many(models, market() if data is None else data, **QUICK | where | changes)


@pytest.fixture(scope="module")
def expected():
    return run(data=market(6)).comparison


def after_the_first_piece(monkeypatch, action):
    put = Checkpoints.put

    def once(self, key, result):
        monkeypatch.setattr(Checkpoints, "put", put)
        put(self, key, result)
        action()

    monkeypatch.setattr(Checkpoints, "put", once)


def test_a_change_redoes_just_what_it_touches(tmp_path, fitted):
    def redone(*arguments, **changes):
        fitted.clear()
        return run(*arguments, resume=tmp_path, **changes), fitted.copy()

    first, names = redone(forecast=2)
    assert len(names) == 12
    again, names = redone(forecast=2)
    assert names == []
    for table in ("comparison", "scores", "forecasts", "parameters", "ranking"):
        assert getattr(again, table).equals(getattr(first, table)), table
    changed = market()
    changed.iloc[60, 1] *= 1.001
    result, names = redone(MODELS, changed)
    assert names == ["s1", "s1"]
    assert result.comparison.equals(run(MODELS, changed).comparison)
    assert redone(MODELS | {"drift": bt.RandomWalk(drift=True)})[1] == ["s0", "s1", "s2"]
    assert len(redone(seed=2)[1]) == 6


def test_a_backtest_redoes_only_the_refits_that_see_a_change(tmp_path, fitted):
    y, design = prices(), {"test": 30, "refit_every": 10, "combine": "stacking", "seed": 1}
    bt.backtest(MODELS, y, **design, resume=tmp_path)
    y.iloc[-3] *= 1.01
    fitted.clear()
    resumed = bt.backtest(MODELS, y, **design, resume=tmp_path)
    assert len(fitted) == 4  # each model's last fit, and the first, from which that starts
    assert resumed.scores.equals(bt.backtest(MODELS, y, **design).scores)


def test_an_analysis_resumes_and_finds_its_data_from_anywhere(command, fitted, monkeypatch):
    monkeypatch.setattr("bayests.analysis.run.render", lambda findings, _: findings.data_note)
    Path("study").mkdir()
    prices().to_csv("study/p.csv", date_format="%d.%m.%Y")
    lines = ["[data]", "path = 'p.csv'", "read.dayfirst = true", "[backtest]", "test = 20"]
    lines += ["[models.a]", "type = 'RandomWalk'"]
    Path("study/a.toml").write_bytes("\r\n".join(lines).encode("utf-8-sig"))
    first = command("run study/a.toml --out out")
    assert (first[0], len(fitted)) == (0, 2)
    forecasts = Path("out/forecasts.csv").read_bytes()
    Path("out").rename(".out.0123abcd.old")  # as a kill between two renames leaves it
    Path(".out.0123abcd.tmp").mkdir()
    assert (command("run study/a.toml --out out"), len(fitted)) == (first, 2)
    assert Path("out/forecasts.csv").read_bytes() == forecasts
    assert "dates day first" in Path("out/report.html").read_text()
    assert sorted(os.listdir()) == ["out", "out.pieces", "study"]  # noqa: PTH208


def test_a_second_run_is_refused_and_a_killed_one_resumes(command, fitted):
    market().to_csv("wide.csv")
    code = (
        "import sys; from bayests.cli import main\n"
        "from bayests.tasks.checkpoints import Checkpoints\n"
        "put = Checkpoints.put\n"
        "Checkpoints.put = lambda *a: (put(*a), print('saved', flush=True), sys.stdin.read())\n"
        "main(sys.argv[1:])"
    )
    line = f"{MANY} --workers 1"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen(
        [sys.executable, "-c", code, *line.split()], env=environment, **pipes
    ) as first:
        try:
            assert "saved\n" in iter(first.stdout.readline, "")
            status, _, err = command(line)
            assert (status, "Another run is using" in err) == (2, True)
        finally:
            first.kill()
    assert not Path("out").exists()
    assert (command(line)[0], fitted) == (0, ["s1", "s2"])
    command(line.replace("--out out", "--out whole"))
    assert Path("out/scores.csv").read_bytes() == Path("whole/scores.csv").read_bytes()


def test_a_full_disk_keeps_what_was_finished(command, fitted, monkeypatch):
    def full(self, content):
        self.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    market().to_csv("wide.csv")
    with monkeypatch.context() as patch:
        after_the_first_piece(patch, lambda: patch.setattr(Path, "write_bytes", full))
        status, _, err = command(f"{MANY} --workers 1")
    assert status == 1
    assert "No space left on device. What was finished is kept" in err
    assert [path.suffix for path in Path("out.pieces").glob("*.*")] == [".piece"]
    fitted.clear()
    assert (command(f"{MANY} --workers 1")[0], fitted) == (0, ["s1", "s2"])


def test_a_damaged_piece_or_a_newer_one_is_refused_by_name(tmp_path, monkeypatch, fitted):
    first, piece = run(resume=tmp_path), next(tmp_path.glob("*.piece"))
    whole = piece.read_bytes()
    for damaged in (whole[:-30], whole[:-999] + bytes([whole[-999] ^ 1]) + whole[-998:]):
        piece.write_bytes(damaged)
        fitted.clear()
        with pytest.warns(BayestsWarning, match=f"{piece.name} is damaged or cut short"):
            assert run(resume=tmp_path).comparison.equals(first.comparison)
        assert len(fitted) == 1
    with zipfile.ZipFile(piece, "w") as archive:
        archive.writestr("about.json", '{"format": 2}')
    with pytest.raises(StorageError, match=f"{piece.name} has format 2.*Upgrade"):
        run(resume=tmp_path)


def test_a_piece_can_hold_no_objects(tmp_path):
    class system(tuple):
        pass

    for content in (np.array([print], object), system(["a command"])):
        (tmp_path / "a").write_bytes(pack(content))
        with pytest.raises(StorageError, match="damaged"):
            unpack(tmp_path / "a", ())


def test_threads_and_other_series_change_no_number(expected):
    with ThreadPoolExecutor(3) as threads:
        result = run(data=market(6).iloc[:, :1:-1], executor=threads)
    assert result.comparison.sort_index().equals(expected.drop(["s0", "s1"]).sort_index())


@pytest.mark.extended
def test_local_workers_give_the_same_numbers_though_one_is_killed(expected, monkeypatch):
    def kill():
        ours = psutil.Process().children()
        next(child for child in ours if "LokyProcess" in " ".join(child.cmdline())).kill()

    after_the_first_piece(monkeypatch, kill)
    assert run(data=market(6), workers=2).comparison.equals(expected)


@pytest.mark.slow
def test_a_task_that_always_kills_its_worker_fails_alone():
    tasks = [(i, partial(os._exit, 1) if i == 2 else partial(abs, -i)) for i in range(6)]
    results = dict(completed(tasks, workers=2))
    assert isinstance(results.pop(2), WorkerError)
    assert results == {i: i for i in (0, 1, 3, 4, 5)}


@contextmanager
def cluster(processes):
    """Start a scheduler and two workers, which talk over TCP on loopback."""
    import distributed

    shape = {"n_workers": 2, "threads_per_worker": 1, "processes": processes, "protocol": "tcp://"}
    ports = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(**shape, **ports, silence_logs=50) as own,
        own.get_client() as client,
    ):
        yield client


@pytest.mark.extended
def test_a_dask_cluster_gives_the_same_numbers(expected, command, monkeypatch):
    import distributed

    market().to_csv("wide.csv")
    assert command(f"{MANY}2 --workers 1")[0] == 0
    alone, fit = bt.backtest(MODELS, prices(), test=20, seed=1), BoundModel.sample
    # get_worker raises outside a worker of the cluster.
    monkeypatch.setattr(BoundModel, "sample", lambda *a: distributed.get_worker() and fit(*a))
    monkeypatch.setattr("bayests.analysis.run.render", lambda *_: "page")
    with cluster(processes=False) as client:
        assert run(data=market(6), executor=client).comparison.equals(expected)
        shared = bt.backtest(MODELS, prices(), test=20, seed=1, executor=client)
        there = f"--scheduler {client.scheduler.address}"
        assert command(f"{MANY} {there}")[0] == 0
        assert command(f"compare wide.csv --column s0 --model random-walk {there}")[0] == 0
        with client.as_current():  # A cluster must not get in the way of saving a fit.
            bt.load("wide-results/fits/random-walk.nc").save("again.nc")
    assert shared.scores.equals(alone.scores)
    assert Path("out/scores.csv").read_bytes() == Path("out2/scores.csv").read_bytes()


@pytest.mark.slow
def test_a_dask_cluster_of_processes_gives_them_though_a_worker_is_killed(expected, monkeypatch):
    with cluster(processes=True) as client:
        pids = list(client.run(os.getpid).values())
        after_the_first_piece(monkeypatch, psutil.Process(pids[0]).kill)
        assert run(data=market(6), executor=client).comparison.equals(expected)
        assert pids[0] not in client.run(os.getpid, on_error="ignore").values()

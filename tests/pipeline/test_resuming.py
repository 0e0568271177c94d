import os
import shutil
from functools import partial

import numpy as np
import pytest

from dask_dirembed import ClusterError, InputError, communities, embed, load, predict, transform
from dask_dirembed.commands.embed.workflow import Embed
from dask_dirembed.errors import redact
from dask_dirembed.graph import build
from dask_dirembed.graph.ids import id_lists
from dask_dirembed.io.formats import parquet
from dask_dirembed.options import Options
from dask_dirembed.pipeline.job import run
from dask_dirembed.pipeline.protocol import Job
from dask_dirembed.results import publish
from dask_dirembed.runtime.progress import Progress
from dask_dirembed.solvers import snapshots
from tests import graphs
from tests.dense import assert_follows_the_method
from tests.helpers import contents

A = graphs.torus(16) + graphs.tangle(256, density=0.001) / 100


class Watcher(Progress):
    def __init__(self, stop_at=None):
        self.stop_at, self.stages, self.notes = stop_at, [], []

    def stage(self, name):
        if name == self.stop_at:
            raise KeyboardInterrupt
        self.stages.append(name)

    def note(self, text):
        self.notes.append(text)


class Folder:
    def __init__(self, path):
        self.edges, self.out, self.work = path / "edges.parquet", path / "out", path / ".out.work"
        graphs.edge_table(A).to_parquet(self.edges)

    def run(self, watcher=None, overwrite=False, **options):
        watcher = watcher or Watcher()
        options = Options.of(**{"solver": "lanczos", "partitions": 2} | options)
        watcher.finished = run(
            Embed, Job(self.edges, self.out.as_posix(), options, overwrite, watcher)
        )
        return watcher

    def stop_at(self, stage, **options):
        with pytest.raises(KeyboardInterrupt):
            self.run(Watcher(stage), **options)
        assert not self.out.exists()


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)


@pytest.mark.parametrize("stage", ["order", "build", "solve", "write"])
def test_a_rerun_goes_on_from_the_last_finished_stage(folder, stage):
    folder.stop_at(stage)
    rerun = folder.run()
    assert rerun.stages[1] == stage
    assert any("resuming" in note for note in rerun.notes)
    assert_follows_the_method(load(folder.out), A)
    assert not folder.work.exists()


def test_checkpoints_are_tied_to_the_parameters(folder):
    folder.stop_at("write")
    assert folder.run(alpha=0).stages[1] == "solve"
    assert_follows_the_method(load(folder.out), A, alpha=0)


def test_checkpoints_are_tied_to_the_input(folder):
    folder.stop_at("write")
    graphs.edge_table(A.T).to_parquet(folder.edges)
    assert folder.run().stages[1] == "read"
    assert_follows_the_method(load(folder.out), A.T)


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("damage", [flip_a_bit, os.unlink, lambda path: path.write_bytes(b"")])
@pytest.mark.parametrize("pattern", ["blocks-*/1", "ids-*/0", "values-*/0", "*.checkpoint"])
def test_a_damaged_checkpoint_is_rebuilt(folder, pattern, damage):
    folder.stop_at("write")
    for path in folder.work.glob(pattern):
        damage(path)
    assert "solve" in folder.run().stages
    assert_follows_the_method(load(folder.out), A)


@pytest.mark.parametrize(
    ("solver", "ripe"),
    [
        ("lanczos", lambda _: True),
        ("lanczos", lambda state: state["attempt"]["state"]["probes"][1]),
        ("lobpcg", lambda state: state["monitor"]["iterations"] == 2),
        ("randomized", lambda state: state["monitor"]["iterations"] == 2),
    ],
    ids=["lanczos", "lanczos probing", "lobpcg", "randomized"],
)
@pytest.mark.parametrize("damaged", [False, True])
def test_a_solve_goes_on_from_its_snapshot(folder, monkeypatch, solver, ripe, damaged):
    save = snapshots.Snapshots.save

    def save_then_fail(self, *arguments):
        save(self, *arguments)
        if ripe(arguments[-1]):
            raise OSError("the disk is gone")

    with monkeypatch.context() as patch:
        patch.setattr(snapshots.Snapshots, "due", lambda _: True)
        patch.setattr(snapshots.Snapshots, "save", save_then_fail)
        with pytest.raises(RuntimeError, match="disk is gone"):
            folder.run(solver=solver)
    if damaged:
        flip_a_bit(*folder.work.glob("solver-*/1"))
    record = folder.run(solver=solver).finished.manifest["solver"]
    assert (record["resumed_from_iteration"] is None) == damaged
    assert_follows_the_method(load(folder.out), A)


@pytest.mark.parametrize(("step", "failing"), [("shuffle", 2), ("assemble", 4)])
def test_a_build_in_rounds_deletes_what_is_spent_and_goes_on(tmp_path, monkeypatch, step, failing):
    monkeypatch.setattr(build, "_ROWS_PER_THREAD_AND_ROUND", 1)
    graphs.edge_table(A).to_parquet(tmp_path / "edges.parquet", row_group_size=50)
    for module in (parquet, id_lists):
        monkeypatch.setattr(module, "BATCH_ROWS", 50)
    options = {"out": tmp_path / "out", "partitions": 8}
    with monkeypatch.context() as patch:
        patch.setattr(build, step, _FailingAt(getattr(build, step), failing))
        with pytest.raises(RuntimeError, match="cut short"):
            embed(tmp_path / "edges.parquet", **options)
    work = tmp_path / ".out.work"
    assert bool(list(work.glob("edges-*/*"))) == (step == "shuffle")
    assert bool(list(work.glob("shuffled-*/*.0"))) == (step == "shuffle")
    result = embed(tmp_path / "edges.parquet", **options)
    assert result.manifest["resumed_after"] == "order"
    assert_follows_the_method(result, A)


class _FailingAt:
    """Fails on a later round: `shuffle` by its calls, and `assemble` by its block."""

    def __init__(self, function, when):
        self.function, self.when, self.calls = function, when, 0
        self.__name__ = function.__name__

    def __call__(self, *arguments):
        self.calls += 1
        if (arguments[-2] if self.__name__ == "assemble" else self.calls) == self.when:
            raise RuntimeError("cut short")
        return self.function(*arguments)


def test_a_job_that_the_disk_cannot_hold_is_refused_before_it_is_built(folder, monkeypatch):
    usage = shutil.disk_usage(folder.edges)
    for free, job in ((100, "Reading about"), (15_000, "Embedding")):
        monkeypatch.setattr(shutil, "disk_usage", lambda _, free=free: usage._replace(free=free))
        with pytest.raises(ClusterError, match=f"{job} .* needs at least .*Free some space"):
            embed(folder.edges, 12, out=folder.out)


@pytest.mark.parametrize("command", ["communities", "transform", "predict"])
def test_every_command_is_refused_early_on_a_small_disk(folder, monkeypatch, command):
    fitted = embed(folder.edges, 12, direction=True)
    call, free, job = {
        "communities": (partial(communities, folder.edges, 20), 15_000, "Splitting"),
        "transform": (partial(transform, fitted, folder.edges), 15_000, "Placing"),
        "predict": (partial(predict, fitted, folder.edges), 100, "Reading about"),
    }[command]
    usage = shutil.disk_usage(folder.edges)._replace(free=free)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    monkeypatch.setattr(build, "lay_out", None)
    with pytest.raises(ClusterError, match=f"{job} .* needs at least"):
        call(out=folder.out)


def test_an_output_is_current_until_the_input_or_a_parameter_changes(folder):
    folder.run()
    before = contents(folder.out)
    folder.edges.touch()
    for overwrite in (False, True):
        assert folder.run(overwrite=overwrite, partitions=1).finished.was_current
    assert contents(folder.out) == before
    with pytest.raises(InputError, match="overwrite"):
        folder.run(smooth=1)
    graphs.edge_table(A * 2).to_parquet(folder.edges)
    assert not folder.run(overwrite=True).finished.was_current
    (folder.out / "part-00000.parquet").unlink()
    assert not folder.run(overwrite=True).finished.was_current


def test_a_result_that_a_killed_run_had_moved_aside_comes_back(folder):
    folder.run()
    (drafts := folder.out.with_name(".out.draft")).mkdir()
    folder.out.rename(drafts / "old")
    assert folder.run().finished.was_current


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("s3://key:se/cret@bucket/a", "s3://bucket/a"),
        ("https://token@host/a.parquet?X-Amz-Signature=abc&b=1", "https://host/a.parquet"),
        ("s3://bucket/part-?.parquet", "s3://bucket/part-?.parquet"),
        ("s3://bucket/me@home", "s3://bucket/me@home"),
    ],
)
def test_urls_lose_their_secrets(url, shown):
    assert redact(f"at {url} now") == f"at {shown} now"


def test_a_slip_in_the_rerun_costs_no_checkpoint(folder):
    folder.stop_at("write")
    with pytest.raises(InputError, match="too large"):
        folder.run(dimensions=1000)
    assert folder.run().stages == ["start", "write"]


def test_input_that_changes_under_the_job_is_noticed(folder):
    watcher = Watcher()
    watcher.note = lambda _: graphs.edge_table(A * A + np.eye(256)).to_parquet(folder.edges)
    with pytest.raises(InputError, match="changed while the job ran"):
        folder.run(watcher)


def test_an_interrupt_between_two_renames_leaves_the_earlier_result(folder, monkeypatch):
    folder.run()
    before, rename = contents(folder.out), publish.fs.rename

    def rename_then_stop(path, target):
        rename(path, target)
        raise KeyboardInterrupt

    monkeypatch.setattr(publish, "_swap", lambda *_: False)
    monkeypatch.setattr(publish.fs, "rename", rename_then_stop)
    with pytest.raises(KeyboardInterrupt):
        folder.run(overwrite=True, alpha=0)
    assert contents(folder.out) == before


@pytest.mark.parametrize("stage", ["order", "solve", "write"])
def test_a_run_that_has_lost_its_lock_removes_and_publishes_nothing(folder, stage, monkeypatch):
    lock, kept = folder.out.with_name(".out.lock"), []

    def take_over(name):
        if name == stage:
            lock.write_text('{"host": "elsewhere", "token": "another"}')
            theirs = [folder.work / "solver-0", folder.out.with_name(".out.draft") / "theirs"]
            for path in theirs:
                path.touch()
            kept.extend([lock, *theirs, *folder.work.glob("*.checkpoint")])

    monkeypatch.setattr(snapshots, "_MIN_SECONDS", 0)
    watcher = Watcher()
    watcher.stage = take_over
    with pytest.raises(ClusterError, match="lost its lock"):
        folder.run(watcher)
    assert [path for path in kept if not path.exists()] == []
    assert not folder.out.exists()

import json

import numpy as np
import pytest
from distributed import LocalCluster

from bin_picking.cli.main import main
from bin_picking.errors import InputError
from bin_picking.lab.run_folder import RunFolder
from bin_picking.lab.training.forests import Attempts

BENCH = ["bench", "--tuning", "--json", "--count", "2", "--part", "bolt", "block"]


def figures(capsys, *arguments):
    assert main([*BENCH, *map(str, arguments)]) == 0
    output, progress = capsys.readouterr()
    assert "bin 1/" in progress
    return {key: value for key, value in json.loads(output).items() if key != "stage_milliseconds"}


def test_a_run_resumed_on_a_cluster_gives_the_figures_of_a_plain_one(capsys, tmp_path):
    plain = figures(capsys, "--bins", 3)
    figures(capsys, "--bins", 2, "--resume", tmp_path)
    (tmp_path / "1.json").write_text('{"seed": 1, "endi')  # As a kill would leave it.
    first = (tmp_path / "0.json").stat().st_mtime_ns
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        resumed = ("--resume", tmp_path, "--cluster", cluster.scheduler_address)
        assert figures(capsys, "--bins", 3, *resumed) == plain
        assert (
            sum(task.state_counts["memory"] for task in cluster.scheduler.task_prefixes.values())
            == 2
        )
    assert (tmp_path / "0.json").stat().st_mtime_ns == first

    assert main([*BENCH, "--noise", "0.001", "--resume", str(tmp_path)]) == 2
    assert "differs in sensor" in capsys.readouterr().err


def test_arrays_come_back_whole_and_a_changed_file_is_noticed(tmp_path):
    (mesh := tmp_path / "part.stl").write_text("one")
    rows = np.random.default_rng(0).random((3, 4), np.float32)
    attempts = Attempts(rows, rows[:, 0] > 0.5, np.arange(3))
    RunFolder(tmp_path / "run", {"parts": [str(mesh)]}, Attempts).keep(7, attempts)
    found = RunFolder(tmp_path / "run", {"parts": [str(mesh)]}, Attempts).finished([6, 7])
    assert list(found) == [7]
    np.testing.assert_array_equal(found[7].features, rows, strict=True)
    mesh.write_text("two")
    with pytest.raises(InputError, match="differs in parts"):
        RunFolder(tmp_path / "run", {"parts": [str(mesh)]}, Attempts)


def test_a_folder_of_other_files_is_left_alone(capsys, tmp_path):
    (tmp_path / "0.json").write_text("mine")
    assert main([*BENCH, "--resume", str(tmp_path)]) == 2
    assert "other files" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_an_address_that_is_none_is_refused(capsys):
    assert main([*BENCH, "--cluster", "nonsense://"]) == 2
    assert "no Dask scheduler" in capsys.readouterr().err

import json

from bin_picking.cli.main import main
from bin_picking.grasping.cad.database import load_database
from bin_picking.pick_log.reader import read_log


def test_the_four_steps_go_through_the_cells_own_log_and_database(tmp_path, capsys):
    sizes = "--count 2 --learn 4 --test 6 --tabled 4 --calibration 0.0005"
    command = f"experiment priorities --part bent-sheet --tuning {sizes} --json --out".split()
    assert main([*command, str(tmp_path)]) == 0
    figures, folder = json.loads(capsys.readouterr().out), tmp_path / "bent-sheet"
    assert figures["learning"][0] >= 3
    learned = load_database(folder / "grasps.yaml").counts.sum(axis=0)
    assert learned.tolist() == figures["learning"][::-1]
    with read_log(folder / "picks.sqlite") as log:
        (run,) = log.runs()
    arms = run.succeeded[~run.by_against], run.succeeded[run.by_against]
    assert figures["test"]["counts"] == [[arm.sum(), len(arm)] for arm in arms]
    assert set(figures["replay"]) == {"first", "stability", "unranked"}
    assert main([*command, str(tmp_path)]) == 2  # It would add to the earlier run's log.

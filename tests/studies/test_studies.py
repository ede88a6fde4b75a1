import csv
import json
import subprocess
import sys
import time

import pytest
from pytest import approx

import lmpw_tn as lt

from ..reference import ROOT, TABLE

PROBLEM = (ROOT / "examples" / "square.toml").read_text(encoding="utf-8")


def study(folder, sweep, top=""):
    (folder / "problem.toml").write_text(PROBLEM, encoding="utf-8")
    (folder / "study.toml").write_text(f'Problem = "problem.toml"\r\n{top}\n[SWEEP]\n{sweep}\n', encoding="utf-16")
    return folder / "study.toml"


def rows(out):
    with (out / "results.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_sweep_reruns_only_what_changed(lmpw, tmp_path):
    out = tmp_path / "out"
    sweep = '"model.shape" = [[3], [4], [1], [0]]\ntemperature = ["0.25"]'
    assert lmpw("study", study(tmp_path, sweep), "--out", out, "--workers", 2)[0] == 1
    first = rows(out)
    assert [row["status"] for row in first] == ["solved", "solved", "infeasible", "failed"]
    assert [float(row["energy"]) for row in first[:2]] == approx([TABLE[0][2], TABLE[1][2]])
    assert "magnetisation" in first[2]["reason"] and "too small" in first[3]["reason"]
    assert (out / "energy_per_site.png").exists()
    assert lt.load(out / "cases" / f"{first[0]['case']}.json").energy == approx(TABLE[0][2])
    (out / "cases" / f"{first[1]['case']}.json").write_text("{")
    status, _, err = lmpw("study", study(tmp_path, "model.shape = [[3], [4], [5]]"), "--out", out, "--workers", 1)
    assert status == 0 and "1 of 3 cases are done" in err
    assert rows(out)[0]["seconds"] == first[0]["seconds"]
    assert float(rows(out)[2]["energy"]) == approx(TABLE[2][2])


def test_seeds_do_not_depend_on_the_workers_and_names_stay_text(tmp_path):
    path = study(tmp_path, '"targets.X" = [1.0, 0.5]\n"charges.=N" = ["-Z0"]', 'backend = "hqc"\nshots = 300')
    one, two = (lt.run_study(path, tmp_path / str(workers), workers=workers) for workers in (1, 2))
    assert [row["energy"] for row in one] == [row["energy"] for row in two]
    assert len({lt.load(path).options["seed"] for path in (tmp_path / "1" / "cases").iterdir()}) == 2
    assert rows(tmp_path / "1")[0]["charges.=N"] == "'-Z0"


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ("temprature = [1]", "Did you mean 'temperature'"),
        ("temperature = 1", "not a list"),
        ('temperature = ["0,5"]', "decimal comma"),
        ("temperature = [-1]", "negative"),
    ],
)
def test_bad_studies(lmpw, tmp_path, sweep, words):
    status, _, err = lmpw("study", study(tmp_path, sweep), "--out", tmp_path / "out")
    assert status == 2 and words in err and "study.toml" in err


def test_dask_survives_a_killed_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    contact, processes = tmp_path / "scheduler.json", []

    def launch(*arguments):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *map(str, arguments), *local]
        processes.append(subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))

    def kill_one_midway(message, fraction):
        if message.startswith("case 2 "):
            processes[1].kill()

    try:
        launch("scheduler", "--port", 0, "--scheduler-file", contact)
        deadline = time.monotonic() + 120
        while not (contact.exists() and contact.read_text().rstrip().endswith("}")):
            assert time.monotonic() < deadline and processes[0].poll() is None
            time.sleep(0.1)
        address = json.loads(contact.read_text())["address"]
        for number in range(2):
            launch("worker", address, "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path / f"worker{number}")
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        path = study(tmp_path, f"seed = {list(range(6))}", 'method = "gradient"\ntolerance = 1e-7')
        found = lt.run_study(path, tmp_path / "out", scheduler=address, progress=kill_one_midway)
        assert processes[1].wait(10) == -9
        assert [row["energy"] for row in found] == approx([TABLE[5][2]] * 6, abs=1e-6)
    finally:
        for process in processes:
            process.kill()
            process.wait()

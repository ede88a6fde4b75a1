import json
import signal
import subprocess
import sys

import pytest
from pytest import approx

import lmpw_tn as lt
from lmpw_tn.io.archive import read_archive

from ..reference import ROOT, TARGETS, total

JOBS = {
    "steered": (lambda: lt.heisenberg(16, targets=TARGETS), {"temperature": 0.5}, 12),
    "general": (lambda: lt.heisenberg(7, charges={"S": total("Z", 7, -1)}, targets={"S": 2}), {"temperature": 1}, 60),
    "ground": (lambda: lt.heisenberg(12, targets=TARGETS), {"temperature": 0}, 6),
    "nesterov": (lambda: lt.heisenberg(4, targets=TARGETS), {"temperature": 1, "method": "nesterov"}, 20),
    "sampled": (
        lambda: lt.heisenberg(3, targets=TARGETS),
        {"temperature": 1, "backend": "hqc", "shots": 2000, "seed": 4},
        3,
    ),
}


@pytest.mark.parametrize("name", JOBS)
def test_an_interrupted_solve_resumes_to_the_same_answer(tmp_path, name):
    build, options, reports = JOBS[name]
    whole_run, first_part, second_part = [], [], []
    whole = lt.solve(build(), progress=lambda *report: whole_run.append(report), **options)

    def interrupt(*report):
        first_part.append(report)
        if len(first_part) == reports:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        lt.solve(build(), checkpoint=tmp_path / "work", progress=interrupt, **options)
    resumed = lt.solve(
        build(), checkpoint=tmp_path / "work", progress=lambda *report: second_part.append(report), **options
    )
    assert len(second_part) <= len(whole_run)
    assert (resumed.energy, resumed.shots, resumed.iterations) == approx(
        (whole.energy, whole.shots, whole.iterations), abs=1e-9
    )
    assert lt.solve(build(), checkpoint=tmp_path / "work", **options).energy == approx(whole.energy, abs=1e-9)


_WAITING_ONCE_SAVED = """
import sys, time
from lmpw_tn.cli.app import main
from lmpw_tn.io.checkpoint import Checkpoint

put = Checkpoint.put
def put_and_wait(self, key, value):
    put(self, key, value)
    if key.endswith("cooling"):
        self.write()
        print("saved", file=sys.stderr, flush=True)
        while True:
            time.sleep(0.01)
Checkpoint.put = put_and_wait
main()
"""


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGKILL, -9), (signal.SIGTERM, 130)])
def test_a_real_kill_and_resume(lmpw, tmp_path, stop, status):
    problem, work = tmp_path / "p.json", tmp_path / "work"
    lt.save(lt.heisenberg(40, targets=TARGETS), problem)
    arguments = ["solve", problem, "--temperature", "0.2", "--threads", "1", "--json"]
    command = [sys.executable, "-c", _WAITING_ONCE_SAVED, *arguments, "--checkpoint", work, "--quiet"]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr.readline() == "saved\n"
        process.send_signal(stop)
        out, err = process.communicate()
    assert (process.returncode, out) == (status, "") and "Traceback" not in err
    assert stop == signal.SIGKILL or "run the same command" in err
    assert any(key.endswith("cooling") for key in read_archive(work)[1]["values"])
    _, out, err = lmpw(*arguments, "--checkpoint", work)
    assert "resuming" in err
    assert json.loads(out)["energy"] == approx(json.loads(lmpw(*arguments)[1])["energy"], abs=1e-9)


def test_foreign_and_damaged_checkpoints_are_left_alone(tmp_path):
    work = tmp_path / "work"
    lt.solve(lt.heisenberg(4, targets=TARGETS), temperature=1, checkpoint=work)
    good = work.read_bytes()
    flipped = good[:200] + bytes([good[200] ^ 1]) + good[201:]
    for content, sites, temperature, words in (
        (good, 5, 1, "another problem"),
        (good, 4, 2, "temperature = 1.0, not 2.0"),
        (good[:-30], 4, 1, "damaged"),
        (flipped, 4, 1, "damaged"),
        (b"my notes", 4, 1, "did not write it"),
    ):
        work.write_bytes(content)
        with pytest.raises(lt.InputError, match=words):
            lt.solve(lt.heisenberg(sites, targets=TARGETS), temperature=temperature, checkpoint=work)
        assert work.read_bytes() == content

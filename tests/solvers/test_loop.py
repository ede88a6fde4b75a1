"""The loop of precisions, on runs whose errors are given by a formula."""

import math
from types import SimpleNamespace

import pytest

from lmpw_tn.solvers.accuracy.loop import Ladder, Refinement
from lmpw_tn.solvers.accuracy.rule import error_of_finest
from lmpw_tn.solvers.accuracy.runs import Precision
from lmpw_tn.support.clock import Clock
from lmpw_tn.support.run import SILENT, Run

LADDER = Ladder(Precision(1e-5, 500))


def refinement(allowed, done, bond=lambda rung: 10, **options):
    """The true value is 0, and a run gives its own aim."""

    def run_at(rung, precision, finished, run):
        done.append((rung, precision.max_bond))
        reached = min(bond(rung), precision.max_bond)
        return SimpleNamespace(precision=precision, bond=reached, at_bond_cap=reached == precision.max_bond)

    def judge(runs):
        error = error_of_finest([run.precision.error_per_site for run in runs])
        finer = error > allowed and not runs[0].at_bond_cap
        wishes = {"wants_cheaper_run": len(runs) < 3, "wants_finer_run": finer}
        return SimpleNamespace(runs=runs, error=error, **wishes, supersedes=lambda _: not runs[0].at_bond_cap)

    return Refinement(LADDER, run_at, judge, **options)


@pytest.mark.parametrize("in_threads", [False, True])
def test_it_ends_at_the_first_accurate_run_and_repeats_none(in_threads):
    verdict, runs = refinement(3e-6, done := [], in_threads=in_threads).until_accurate(SILENT)
    assert verdict.runs[0].precision.error_per_site <= verdict.error <= 3e-6
    assert sorted(rung for rung, _ in done) == [-2, -1, 0, 1, 2] and sorted(runs) == [0, 1, 2]


def test_runs_that_shared_a_binding_cap_are_done_again_under_lower_ones():
    verdict, _ = refinement(0, [], bond=lambda rung: 1000).until_accurate(SILENT, rung=0)
    assert [run.bond for run in verdict.runs] == [500, 300, 180]
    shared = {0: verdict.runs[0]}
    verdict, _ = refinement(0, [], bond=lambda rung: 1000).until_accurate(SILENT, shared, rung=1)
    assert [run.bond for run in verdict.runs] == [500, 300, 180]


def test_a_finer_run_that_the_cap_spoils_leaves_the_earlier_verdict_in_place():
    clock, loop = Clock(), refinement(0, done := [], bond=lambda rung: int(150 * 2.0**rung))
    verdict, runs = loop.until_accurate(Run(clock=clock, finish=lambda found: found))
    assert (2, 500) in done and max(runs) == 1 and verdict.runs[0].bond == 300 and clock.draft() is verdict


def test_previews_rise_evenly_from_a_small_bond_and_change_no_result():
    plain, _ = refinement(1, []).until_accurate(SILENT)
    verdict, _ = refinement(1, done := [], previews=math.inf).until_accurate(SILENT)
    assert [rung for rung, _ in done] == list(range(-5, 1)) and done[0][1] == 16 and verdict.error == plain.error
    assert [cap for _, cap in done] == sorted({cap for _, cap in done})


def test_each_run_leaves_an_offer_that_rests_on_its_neighbours():
    clock, counts = Clock(), []
    loop = refinement(1, [], previews=math.inf)

    def run_at(*arguments):
        counts.append(len(clock.draft().runs) if clock.draft else 0)
        return loop.run_at(*arguments)

    Refinement(LADDER, run_at, loop.judge, previews=math.inf).until_accurate(
        Run(clock=clock, finish=lambda found: found)
    )
    assert counts == [0, 1, 2, 3, 3, 3]


def test_previews_that_fill_nearly_the_same_cap_do_not_vouch_for_each_other():
    clock, caps = Clock(), []
    loop = refinement(1, [], bond=lambda rung: 1000)

    def run_at(*arguments):
        caps.append([run.bond for run in clock.draft().runs] if clock.draft else [])
        return loop.run_at(*arguments)

    narrow = Refinement(Ladder(Precision(1e-5, 24)), run_at, loop.judge, previews=math.inf)
    narrow.until_accurate(Run(clock=clock, finish=lambda found: found))
    assert caps == [[], [5], [6], [7, 5], [8, 5], [14, 8, 5]]

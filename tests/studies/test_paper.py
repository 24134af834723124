import csv
import json
from dataclasses import replace
from pathlib import Path

import pytest
from launching import launch

from wavehmm.studies import paper
from wavehmm.studies.paper import Point, error_of, published

PUBLISHED = published()
REFERENCE = list(csv.DictReader((Path(__file__).parent / "reference_time.csv").read_text().splitlines()))


def by_cost(items, is_cheap):
    return [
        pytest.param(item, id=str(item), marks=() if is_cheap(item) else pytest.mark.slow) for item in items
    ]


def matched(point):
    if point.figure == "space":
        return point.curve == "128" and point.size <= 128
    return point.curve != "explicit" and point.size <= 512


@pytest.mark.parametrize("point", by_cost(filter(matched, PUBLISHED), lambda point: point.size in (2, 16)))
@pytest.mark.serial
def test_plotted_value_is_met(point, comm):
    assert error_of(point.case(), comm) == pytest.approx(PUBLISHED[point], rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    "point", [p for p in PUBLISHED if p.figure == "space" and p.size <= 256 and not matched(p)], ids=str
)
def test_no_worse_than_plotted_where_the_cell_error_matters(point, comm):
    rounding = 5e-4  # of the paper's four digits
    assert error_of(point.case(), comm) <= PUBLISHED[point] * (1 + rounding)


@pytest.mark.parametrize("row", by_cost(REFERENCE, lambda row: row["steps"] == "2"))
def test_schemes_as_printed_match_a_separate_implementation(row, comm):
    case = paper.example_case("paper_time")
    time = replace(case.time, step=1 / int(row["steps"]), scheme=row["scheme"], source=row["source"])
    assert error_of(replace(case, time=time), comm) == pytest.approx(float(row["error"]), rel=0.005)


@pytest.mark.slow
def test_explicit_scheme_is_stable_with_9850_steps_and_not_with_9700(comm, caplog):
    assert f"{error_of(Point('time', 'explicit', 9850).case(), comm):.1e}" == "4.3e-05"
    assert "stability limit" not in comm.bcast(caplog.text)
    assert error_of(Point("time", "explicit", 9700).case(), comm) > 1
    assert "stability limit" in comm.bcast(caplog.text)


@pytest.mark.serial
def test_default_norm_is_the_accurate_one(comm):
    case = Point("space", "128", 4).case()
    accurate = replace(case, output=replace(case.output, error_degree=None))
    assert error_of(accurate, comm) == pytest.approx(0.3058, abs=1e-4)


def test_study_keeps_finished_points_and_computes_the_rest(comm, shared_path):
    missing = Point("space", "32", 4)
    rows = [f"{p.figure},{p.curve},{p.size},0.5,0,0" for p in PUBLISHED if p != missing]
    table = shared_path / "points.csv"
    if comm.rank == 0:
        table.write_text("\n".join(["figure,curve,size,error,paper_error,seconds", *rows]))
    paper.reproduce(shared_path, full=True, comm=comm)
    errors = [float(row["error"]) for row in csv.DictReader(table.read_text().splitlines())]
    assert errors == [pytest.approx(0.2982, rel=0.005)] + [0.5] * len(rows)
    assert (shared_path / "paper.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.serial
@pytest.mark.parametrize("counts", [(1, 2), pytest.param((1, 2, 3, 8), marks=pytest.mark.slow)])
def test_demo_gives_the_papers_error_on_any_ranks_and_replaces_its_own_results(counts, tmp_path):
    values = []
    for ranks in counts:
        done = launch("-m", "wavehmm.demo", ranks=ranks, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        assert done.stdout.count("the paper's is 0.01575") == 1
        summary = json.loads((tmp_path / "results/demo/summary.json").read_text())
        assert summary["ranks"] == ranks
        values.append(
            [summary["error"], summary["energy"], summary["probes"][0]["u"], summary["probes"][0]["v"]]
        )
    assert values[0][0] == pytest.approx(0.01575, rel=0.005)
    assert values == [pytest.approx(values[0], rel=1e-6)] * len(counts)

    case = tmp_path / "results/demo/case_as_run.toml"
    case.write_text(case.read_text().replace("beta = 0.01", "beta = 0.02"))
    refused = launch("-m", "wavehmm.demo", cwd=tmp_path)
    assert (refused.returncode, "already holds results" in refused.stderr) == (2, True)

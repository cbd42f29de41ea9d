"""`hpcsdp extremal`, and `hpcsdp spectrum` for a model: two ways to the same operators."""

import json

import pytest

from hpcsdp.cli.main import main

SMALL = ["scalar", "--lambda", "5", "--kappa", "4", "--spins", "0-8"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(command, *words, status=0):
        assert main([command, *SMALL, *words, "--json"]) == status
        out, call.errors = capsys.readouterr()
        return out and json.loads(out)

    return call


def assert_same_operators(first, second, tolerance):
    rows = [
        [float(op[key]) for op in facts["operators"] for key in ("spin", "dimension", "ope_squared")]
        for facts in (first, second)
    ]
    assert rows[0] == pytest.approx(rows[1], rel=tolerance)


def test_both_ways_agree_on_a_gap(run, tmp_path):
    direct = run("extremal", "--at", "0.52", "--plot", "a.png")
    read = run("spectrum", "--at", "0.52", "--tolerance", "1e-8", "-o", "s.json", "--plot", "a.png")
    assert_same_operators(*({"operators": facts["operators"][:2]} for facts in (direct, read)), 1e-6)
    assert (
        direct["gap"][:30] == direct["operators"][0]["dimension"][:30]
        and float(direct["crossingError"]) < 1e-30
    )
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    again = run("extremal", "--at", "0.52", "--start", "s.json")
    assert again["gap"][:32] == direct["gap"][:32]


def test_both_ways_agree_on_the_central_charge(run):
    flags = ["--at", "0.52,1.1", "--central-charge"]
    bound, direct = run("bound", *flags, "-o", "out"), run("extremal", *flags, "-o", "e.json")
    assert direct["bound"][:22] == direct["centralCharge"][:22] == bound["bound"][:22]
    assert_same_operators(direct, run("spectrum", *flags, "--solution", "out"), 1e-12)
    assert run("extremal", *flags, "--start", "e.json", "-o", "e.json")["iterations"] <= 2
    run("spectrum", "--at", "0.53,1.1", "--central-charge", "--solution", "out", status=1)
    assert "solves another problem" in run.errors

    run("generate", *flags, "-o", "sdp")
    assert main(["spectrum", "sdp", "--solution", "out", "-o", "sdpb.json", "--verbosity=0"]) == 0
    assert run("extremal", *flags, "--start", "sdpb.json")["bound"][:32] == direct["bound"][:32]


def test_a_flow_on_two_ranks_equals_one_on_one(run, hpcsdp, tmp_path):
    flags = ["--at", "0.51", "--to", "0.53", "--steps", "3"]
    alone = run("extremal", *flags, "--plot", "flow.svg")["points"]
    shared = json.loads(hpcsdp("extremal", *SMALL, *flags, "--json", ranks=2).stdout)["points"]
    assert [row["delta_phi"] for row in shared] == ["0.51", "0.516666666667", "0.523333333333", "0.53"]
    assert [row["gap"][:32] for row in shared] == [row["gap"][:32] for row in alone]
    assert "<svg" in (tmp_path / "flow.svg").read_text()


def test_a_flow_goes_on_past_a_failure(run):
    rows = run("extremal", "--at", "0.5", "--to", "0.52", "--steps", "1", status=1)["points"]
    assert [row["converged"] for row in rows] == [False, True] and "1 of the 2 points" in run.errors


def test_a_useless_start_is_named_and_left(run, tmp_path):
    operators = [
        {"spin": 0, "dimension": 40, "ope_squared": 1e9},
        {"spin": 2, "dimension": 3, "ope_squared": 5},
    ]
    (tmp_path / "s.json").write_text(json.dumps({"operators": operators}))
    gap = run("extremal", "--at", "0.52", "--start", "s.json")["gap"]
    assert "the given spectrum led to no solution" in run.errors
    assert gap[:32] == run("extremal", "--at", "0.52")["gap"][:32]


@pytest.mark.parametrize(
    ("flags", "content", "message"),
    [
        (
            ["--start", "s.json"],
            '{"operators": [{"spin": 0}]}',
            "s.json: operator 0: expected an object with 'dimension'",
        ),
        (
            ["--start", "s.json"],
            '{"operators": [{"spin": 1, "dimension": 2, "ope_squared": 1}]}',
            "has no spin 1",
        ),
        (
            ["--start", "s.json"],
            '{"operators": [{"spin": 0, "dimension": 2, "ope_squared": -1}]}',
            "not be negative",
        ),
        (["--start", "s.json"], "[]", "0 blocks, but the model has 5"),
        (["-o", "s.json"], "mine", "holds something else"),
        (["--plot", "s.json"], "mine", "must end in"),
        (["--free", "theta"], "", "not one of the parameters"),
        (["--free", "delta_phi=0.6,0.7"], "", "must start above"),
        (["--free", "delta_phi", "--to", "0.6"], "", "not free"),
        (["--steps", "3"], "", "need --to"),
        (["--to", "0.4"], "", "below the unitarity bound"),
        (["--max-iterations", "2"], "", "no extremal solution: the limit of 2 steps"),
    ],
)
def test_faults(run, tmp_path, flags, content, message):
    (tmp_path / "s.json").write_text(content)
    assert not run("extremal", "--at", "0.52", *flags, status=1)
    assert message in run.errors and (tmp_path / "s.json").read_text() == content

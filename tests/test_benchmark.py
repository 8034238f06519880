import re

import pytest

from banditpylib_risk import _host, rewards
from benchmarks.__main__ import main
from benchmarks.measuring import FEATURELESS


def rows(text):
    lines = [line for line in text.splitlines() if line.startswith("| ")]
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in lines]


def test_learners_are_set_beside_the_host_or_its_absence_is_said(capsys):
    assert main(["--quick", "--sections=learners"]) == 0
    text = capsys.readouterr().out
    timed = {(row[0], row[1]): row[2:] for row in rows(text)}
    for kind in ("synthetic", "cars"):
        for name in FEATURELESS:
            ours, theirs, ratio = (float(x.replace(",", "") or "nan") for x in timed[kind, name])
            assert ours > 0
            assert (theirs > 0) == _host.PRESENT
            assert not theirs > 0 or ratio == pytest.approx(theirs * 1000 / ours, rel=0.02, abs=1)
    assert ("BanditPyLib was not found" in text) != _host.PRESENT


@pytest.mark.parametrize(("section", "tables"), [("criteria", 1), ("solvers", 1), ("regret", 2)])
def test_a_section_covers_every_criterion(section, tables, capsys):
    assert main(["--quick", f"--sections={section}"]) == 0
    labels = [row[0].partition("(")[0] for row in rows(capsys.readouterr().out)]
    assert all(labels.count(criterion) >= tables for criterion in rewards.CRITERIA)


def test_memory_and_shops_are_reported(capsys):
    assert main(["--quick", "--sections=horizons,shops"]) == 0
    text = capsys.readouterr().out
    assert [row[0] for row in rows(text) if row[1] == "RiskAwareUCB"] == ["synthetic", "cars"]
    assert re.search(r"The policy's gain is -?\d+%", text)


def test_pooling_and_live_shops_are_reported(capsys):
    assert main(["--quick", "--sections=pooling,live"]) == 0
    found = {row[0]: row[1:] for row in rows(capsys.readouterr().out)}
    assert {"Cars, attributes shuffled", "PosteriorTS", "`sync`"} <= set(found)
    for seller in ("The simple rule", "The policy, with no option"):
        assert [0 < float(cell.rstrip("%")) < 100 for cell in found[seller]] == [True] * 5


def test_a_wrong_section_or_host_path_is_named(capsys, monkeypatch, tmp_path):
    assert main(["--sections=speed"]) != 0
    assert "'speed' is not a section" in capsys.readouterr().err
    monkeypatch.setenv("BANDITPYLIB_PATH", str(tmp_path))
    assert main(["--quick", "--sections=learners"]) != 0
    assert "expected the folder that holds banditpylib" in capsys.readouterr().err


def test_promises_and_the_speed_of_advice_are_reported(capsys):
    assert main(["--quick", "--sections=advice,advice_speed"]) == 0
    found = rows(capsys.readouterr().out)
    assert [row[3] for row in found[2:14]] == ["good", "bestsellers"] * 6
    assert float(found[-1][-1]) < 4  # The coefficients are the simulated ones.


def test_the_contextual_experiment_and_the_store_are_reported(capsys):
    assert main(["--quick", "--sections=contextual,stores"]) == 0
    found = {row[0]: row[1:] for row in rows(capsys.readouterr().out)}
    assert all(float(cell) > 0 for cell in found["LinearUCB"] + found["NumPy draws 500 normals"])
    assert 0.8 < float(found["CVaR 0.05 over a day"][0]) < 1.2


def test_people_come_from_files_of_rankings(capsys, tmp_path):
    file, command = tmp_path / "people.csv", ["--quick", "--sections=people,plans"]
    assert main(command) == 0
    assert capsys.readouterr().out.count("No people were given") == 2
    file.write_text("count,ranking\n5,1|2|3\n4,3|4\n3,5|6|1\n2,\n2,7|8|9\n")
    assert main([*command, f"--rankings_files={file}"]) == 0
    found = {tuple(row[:2]): row[2:] for row in rows(capsys.readouterr().out)}
    assert float(dict(list(found))["Their logit twins"].rstrip("%")) > 95
    assert any(name == "The plan's arm" for name, _ in found)
    file.write_text("count,ranking\n5,1|tea\n")
    assert main([*command, f"--rankings_files={file}"]) != 0
    assert "expected a product's number" in capsys.readouterr().err


def test_mixture_ts_is_set_beside_pooled_ts(capsys, tmp_path):
    file = tmp_path / "people.soc"  # Everyone buys, so no episode would end.
    file.write_text("5: 1,2,3,4,5,6,7,8,9\n4: 3,4,9,8,7,6,5,2,1\n3: 5,6,1,7,2,8,3,9,4\n")
    assert main(["--quick", "--sections=mixture", f"--rankings_files={file}"]) == 0
    found = {tuple(row[:3]): row[3:] for row in rows(capsys.readouterr().out)}
    assert found["9 products", "3,000", "MixtureTS"] == found["Real people", "3,000", "MixtureTS"]
    assert found["Real people", "300", "PooledTS"][0] == "refused"
    assert 50 < float(found["Two kinds, CVaR 0.5", "300", "MixtureTS"][0].rstrip("%")) < 100


def test_own_code_and_rules_are_set_beside_the_built_in_ways(capsys):
    assert main(["--quick", "--sections=own_code,rules"]) == 0
    found = rows(capsys.readouterr().out)
    regrets = {row[0]: row[3] for row in found if len(row) == 4}
    assert (
        regrets["Built in"] == regrets["The learner as a rule"] == regrets["CVaR as a CustomReward"]
    )
    assert 0 < float(found[-1][1]) < 1


def test_a_season_is_reported(capsys):
    assert main(["--quick", "--sections=season"]) == 0
    found = {row[0]: row[1:] for row in rows(capsys.readouterr().out)}
    assert 90 < float(found["cvar(alpha=0.5)"][1].rstrip("%")) < 102
    assert float(found["This copy"][0]) > 0


def test_stopping_is_reported_for_each_family(capsys):
    assert main(["--quick", "--sections=identify"]) == 0
    customers = [int(row[3].replace(",", "")) for row in rows(capsys.readouterr().out)[2:]]
    assert len(customers) == 9
    assert all(20 <= count < 10**7 for count in customers)

import json

import numpy as np
import pytest

from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments import people_instances
from banditpylib_risk.retail import read_rankings

LISTS, COUNTS = [[3, 1, 2], [2], [1, 3]], [1200, 3, 2]
TABLE = "count,ranking\n1200,3|1|2\n3,2\n2,1|3\n"
PREFLIB = "# DATA TYPE: soi\n# NUMBER VOTERS: 1205\n# ALTERNATIVE NAME 1: Thé {vert}\n"
PREFLIB += "1200: 3,1,2\n3: 2\n2: 1, 3\n"
RUN = "run_experiment", "--experiment=people", "--horizon=200", "--trials=1", "--workers=1"
RUN += "--nofigure", "--output_dir=out"


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", TABLE.encode()),
        ("a.csv", b'Ranking;Count\r\n3 | 1 | 2;"1.200"\r\n2;3\r\n\r\n1|3;2\r\n'),
        ("a.soi", PREFLIB.encode()),
        ("a.SOC", PREFLIB.replace("\n", "\r\n").encode("utf-16")),
        ("a.soi", b"3\n1,Tea\n2,Milk\n3,Rum\n1205,1205,3\n1200,3,1,2\n3,2\n2,1,3\n"),
    ],
)
def test_each_form_gives_the_same_people(name, content, tmp_path):
    (tmp_path / name).write_bytes(content)
    people = read_rankings(tmp_path / name)
    assert (people.rankings, people.counts.tolist()) == (LISTS, COUNTS)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.toc", "1: 1,2\n", r"a.toc is a .toc file, whose rankings have ties"),
        ("a.soi", "# A\n1: 1,2\n1: 3,{1,2}\n", r"a.soi, line 3 has a tie"),
        ("a.csv", "count,ranking\n1,1|2=3\n", r"a.csv, row 2 has a tie"),
        ("a.csv", 'count,ranking\n1,"1,2"\n', r"row 2 has .1,2.; expected a product's number"),
        ("a.csv", "count,ranking\n1,1|0\n", r"row 2 has .0.; expected a product's number, from 1"),
        ("a.csv", "count,ranking\n1,1\n1,2|1|2\n", r"row 3 has the product 2 again"),
        ("a.csv", "count,ranking\n1,1\n,2\n", r"row 3: expected a count"),
        ("a.csv", "count,ranking\n0,1\n5,\n", r"nobody ranks a product"),
        ("a.csv", TABLE + "1205,\n", r"row 5: this may be a total"),
        ("a.soi", "", r"nobody ranks a product"),
        (
            "a.soi",
            PREFLIB.replace("2: 1, 3\n", ""),
            r"states 1205 voters, and its counts sum to 1203",
        ),
        ("a.soi", TABLE, r"line 1 is .count,ranking.; expected a count and a ranking"),
    ],
)
def test_a_bad_file_is_refused_by_name(name, content, cause, tmp_path):
    (tmp_path / name).write_text(content, encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        read_rankings(tmp_path / name)


def test_drawn_profits_follow_the_stated_rule(tmp_path):
    (tmp_path / "a.csv").write_text("count,ranking\n10,\n1,1|2\n9,1\n")
    shops = people_instances({"a": read_rankings(tmp_path / "a.csv")}, 2000, browsers=0.9)
    logs = np.log([shop.revenues[1:] for shop in shops])
    assert logs.mean(axis=0) == pytest.approx(-0.3 * np.log([0.5, 0.05]), abs=0.03)
    assert logs.std(axis=0) == pytest.approx([0.35, 0.35], abs=0.02)
    assert shops[0].customers.probabilities([2, 1]) == pytest.approx([0.95, 0, 0.05])


def test_the_experiment_plays_files_with_their_profits(command, tmp_path):
    (tmp_path / "tea.soi").write_text(PREFLIB, encoding="utf-8")
    (tmp_path / "profits.csv").write_text("product,profit\n3,$1.50\n1,$4\n2,$2\n4,$9\n")
    files = "--rankings_files=tea.soi", "--profits_files=profits.csv"
    code, out, _ = command(*RUN, *files, "--list_length=1", "--browsers=0.5")
    config = json.loads((tmp_path / "out" / "config.json").read_text())
    (shop,) = config["instances"]
    assert (code, config["criterion"], "MixtureTS" in out) == (0, "mean", True)
    assert (shop["name"], shop["revenues"]) == ("tea", [0, 4, 2, 1.5, 9])
    assert shop["rankings"]["lists"] == [[3], [2], [1], []]
    assert command(*RUN, *files, "--list_length=1", "--browsers=0.5", "--trials=2").code == 0


def test_the_default_learners_play_people_who_all_buy(command, tmp_path):
    (tmp_path / "all.soc").write_text("2: 1,2,3\n1: 3,2,1\n")
    assert command(*RUN, "--rankings_files=all.soc", "--horizon=5000", "--instances=1").code == 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "needs --rankings_files"),
        ("--rankings_files=a.csv,./a.csv", "are both named a"),
        ("--rankings_files=a.csv --profits_files=few.csv", "few.csv lacks product 2"),
        ("--rankings_files=a.csv --profits_files=few.csv,few.csv", "one for each"),
        ("--rankings_files=a.csv --profits_files=few.csv --instances=2", "Give only one"),
        ("--rankings_files=a.csv --browsers=1", "--browsers is 1"),
        ("--rankings_files=a.csv --experiment=kinds", "needs --experiment=people"),
    ],
)
def test_flags_that_do_not_fit_are_refused(flags, cause, command, tmp_path):
    (tmp_path / "a.csv").write_text(TABLE)
    (tmp_path / "few.csv").write_text("product,profit\n1,1\n3,1\n")
    code, _, err = command(*RUN, *flags.split())
    assert code != 0
    assert cause in err

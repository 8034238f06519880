"""From flags and a catalogue to shelf rules in the shop's own ids."""

import pytest
from absl import flags

from banditpylib_risk.cli import recommend
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.retail.advice.options import shelf_rules
from banditpylib_risk.retail.io.catalog import read_catalog

CATALOG = """product,profit,available,Brand,Width (cm),organic,Tags,cups,shape
"a,b",5,1,Acme,10.5,yes,"new, sale",2,tall
007,-1,1,ACME,20 cm,no,sale,2.0,
pot,9,1,Iron: 1900,0,TRUE,,4,round
old,9,0,Iron: 1900,,no,new,4,round
"""


@pytest.fixture
def rules(tmp_path):
    def load(*words, catalog=CATALOG):
        path = tmp_path / "products.csv"
        path.write_text(catalog or "")
        flag_values = flags.FlagValues()
        recommend.define(flag_values)
        flag_values(["command", *[f"--catalog={path}"] * bool(catalog), *words])
        options = recommend._options(flag_values)
        return shelf_rules(options, read_catalog(path, options, options.rule_columns))

    return load


def groups(rules):
    return [(group.name, set(group.members), group.least, group.most) for group in rules.groups]


def test_no_flags_give_no_rules(rules):
    assert not rules()


def test_pins_and_exclusions_are_lists_that_may_be_repeated(rules):
    found = rules('--include="a,b", 007', "--exclude=pot", "--exclude=old")
    assert (found.include, found.exclude) == (("a,b", "007"), ("pot", "old"))


def test_both_forms_serve_both_flags(rules):
    found = rules("--at_most=brand:1", "--at_most=shape=Tall:0", "--at_least=cups:1")
    assert groups(found) == [
        ("brand=ACME", {"007", "a,b"}, 0, 1),
        ("brand=Iron: 1900", {"old", "pot"}, 0, 1),
        ("shape=tall", {"a,b"}, 0, 0),
        ("cups=2.0", {"007", "a,b"}, 1, None),
        ("cups=4", {"old", "pot"}, 1, None),
    ]


@pytest.mark.parametrize(
    ("rule", "members"),
    [
        ("brand=Iron: 1900:1", [{"old", "pot"}]),
        ("organic=true:1", [{"a,b", "pot"}]),
        ("cups = 2 : 1", [{"007", "a,b"}]),
        ("tags=sale:1,tags=new:1", [{"007", "a,b"}, {"a,b", "old"}]),
    ],
)
def test_a_value_is_found_however_it_is_written(rules, rule, members):
    assert [group[1] for group in groups(rules(f"--at_least={rule}"))] == members


def test_products_with_no_value_are_pointed_out(rules):
    with pytest.warns(RiskWarning, match="1 product with no shape: 007"):
        assert len(rules("--at_most=shape:1").groups) == 2


def test_only_products_that_can_be_shown_need_a_size(rules):
    found = rules("--space=30", "--size_column=width")
    assert (found.space, found.sizes) == (30, {"007": 20, "a,b": 10.5, "pot": 0})
    gap = CATALOG.replace("10.5", "")
    assert rules("--space=30", "--size_column=width", '--exclude="a,b"', catalog=gap).space == 30


@pytest.mark.parametrize(
    ("words", "change", "message"),
    [
        ("--include=7", None, "names '7', which .* is '7' the catalogue's '007'"),
        ("--exclude=pot,pan", None, "names 'pan', which"),
        ("--at_most=colour:2", None, "column 'colour', .* Its columns are 'product'"),
        ("--at_least=brand=Tin:1", None, "brand 'Tin', .* The values are 'ACME', 'Iron: 1900'"),
        *[
            (f"--at_most={text}", None, "expected a column and a whole number")
            for text in ("brand", "2", ":2", "brand:-1", "brand:1.5", "brand=2", "")
        ],
        ("--space=9", None, "column 'size', .* Name the sizes"),
        ("--space=-1", None, "expected a number ≥ 0"),
        ("--size_column=width", None, "need the room"),
        ("--space=9 --size_column=shape", None, "shape of 'a,b' is 'tall'; expected a number"),
        ("--space=9 --size_column=width", ("10.5", "-1"), "width of 'a,b' is -1"),
        ("--space=9 --size_column=width", ("10.5", ""), "width is missing for 'a,b'"),
        ("--space=9", (CATALOG, ""), "--space needs --catalog"),
    ],
)
def test_a_mistake_is_named(rules, words, change, message):
    with pytest.raises(InputError, match=message):
        rules(*words.split(), catalog=CATALOG.replace(*change) if change else CATALOG)

import json

import numpy as np
import pytest

from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments import car_instance, read_instances, synthetic_instances
from tests.support import DATA, needs_data

SHOP = '{"preference_params": [1, 0.5, 2],\n "revenues": [0, 10, 1e3]}'
SAVED_SHOPS = {
    "plain": SHOP.encode(),
    "byte-order mark": SHOP.encode("utf-8-sig"),
    "utf-16": SHOP.replace("\n", "\r\n").encode("utf-16"),
    "a note": SHOP.replace("{", '{"note": "café // ,]", "name": "x", "products": 2, ').encode(),
    "quoted numbers": SHOP.replace("0.5", '"0.5"').encode(),
}


def test_synthetic_instances_follow_the_papers_distributions():
    (instance,) = synthetic_instances(1, 20_000, 0)
    assert (instance.preference_params[0], instance.revenues[0]) == (1, 0)
    shares = np.linspace(0, 1, 11)
    assert np.quantile(instance.preference_params[1:], shares) == pytest.approx(shares, abs=0.015)
    assert np.quantile(instance.revenues[1:], shares) == pytest.approx(
        0.1 + 0.9 * shares, abs=0.015
    )


def test_more_instances_keep_the_earlier_ones_and_seeds_share_none():
    def profits(count, seed):
        return [tuple(instance.revenues) for instance in synthetic_instances(count, 3, seed)]

    assert profits(5, 0)[:2] == profits(2, 0)
    assert len(set(profits(5, 0) + profits(5, 1))) == 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, 10, 0), "instances is 0"),
        ((1, 2.5, 0), "products is 2.5"),
        ((1, 10, -1), "seed is -1"),
        ((10**5, 10**6, 0), "products in all"),
    ],
)
def test_bad_sizes_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        synthetic_instances(*arguments)


@pytest.mark.parametrize("form", SAVED_SHOPS)
def test_an_instance_file_reads_the_same_however_it_was_saved(tmp_path, form):
    (tmp_path / "my shop.json").write_bytes(SAVED_SHOPS[form])
    (shop,) = read_instances(tmp_path / "my shop.json")
    assert (shop.name, shop.preference_params.tolist()) == ("my shop", [1, 0.5, 2])
    assert shop.revenues.tolist() == [0, 10, 1000]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not valid JSON"),
        (SHOP[:-3], "not valid JSON.*line 2"),
        ("[" * 100_000, "not valid JSON"),
        ("[1, 2]", "no list named preference_params"),
        (SHOP.replace("revenues", "prices"), "no list named revenues"),
        (SHOP.replace("0.5", "NaN"), r"preference_params\[1\] is nan"),
        (SHOP.replace("0.5", "null"), r"preference_params\[1\] is null"),
        (SHOP.replace("0.5", "true"), r"preference_params\[1\] is true"),
        (SHOP.replace("0.5", '"0,5"'), r'preference_params\[1\] is "0,5"'),
        (SHOP.replace("0.5", "-1"), r"preference_params\[1\] is -1"),
        (SHOP.replace("[0, ", "[5, "), r"revenues\[0\] is 5"),
        (SHOP.replace("0.5, ", ""), "2 entries and revenues has 3"),
        (SHOP.replace("{", '{"revenues": [0, 1, 1], '), "revenues twice"),
        (SHOP.replace("]", ",]"), "not valid JSON.*line 1.*no comma before"),
        ("// mine\n" + SHOP, "not valid JSON.*no comments"),
        (SHOP.replace("{", '{"Features ": [], '), "'Features '; expected the name features"),
        (SHOP.replace("{", '{"rule": {}, '), "expected the name rules"),
        (SHOP.replace("{", '{"rules": {"pin": [1]}, '), "rules to hold just include"),
        (SHOP.replace("{", '{"rules": {"groups": [[1]]}, '), "each group its members"),
        (SHOP.replace("{", '{"rules": {"include": [3]}, '), "unknown product 3"),
        (SHOP.replace("{", '{"format_version": 1, "products": ["a"], '), "1 ids; expected 2"),
        (SHOP.replace("{", '{"format_version": 3, '), "Upgrade"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_instance_file_is_refused_with_its_name_and_the_cause(tmp_path, text, message):
    (tmp_path / "shop.json").write_text(text)
    with pytest.raises(InputError, match=rf"shop\.json.*{message}"):
        read_instances(tmp_path / "shop.json")


def test_the_seed_decides_the_cars_profits_alone():
    first, second = car_instance(0), car_instance(1)
    assert len(first.revenues) == 1729
    assert 0.1 <= first.revenues[1:].min() < first.revenues.max() <= 1
    assert np.array_equal(first.preference_params, second.preference_params)
    assert np.array_equal(first.revenues, car_instance(0).revenues)
    assert not np.array_equal(first.revenues, second.revenues)


@needs_data
def test_the_cars_have_the_authors_preferences():
    theirs = json.loads((DATA / "cars" / "real_params.json").read_text())["preference_params"]
    np.testing.assert_allclose(car_instance().preference_params, theirs, rtol=1e-12)

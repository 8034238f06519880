import os
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.retail import AssortmentPolicy
from banditpylib_risk.rewards import MeanReward


def policy(ids):
    """With equal profits and no limit, it shows all that is in stock."""
    return AssortmentPolicy(dict.fromkeys(ids, 1.0), MeanReward(), None, seed=0)


@pytest.mark.parametrize("ids", [["a", "b", "c", "d"], [10, 20, 30, 40], [0, 1, 2, 3]])
@pytest.mark.parametrize(
    "marks",
    [
        [0, 5, 0, 12],
        [False, True, False, True],
        [-2, 0.5, np.nan, np.inf],
        [None, Decimal(3), np.False_, np.True_],
        pd.array([pd.NA, True, False, True], dtype="boolean"),
        pd.array([pd.NA, 9, 0, 9], dtype="Int64"),
    ],
)
def test_only_what_is_marked_as_in_stock_is_shown(ids, marks):
    shop, forms = policy(ids), [dict(zip(ids, marks, strict=True)), pd.Series(marks, ids)]
    for available in forms:
        assert shop.recommend(available) == shop.best(available) == ids[1::2]


def test_whole_numbers_in_a_series_are_told_apart_by_its_labels():
    table = pd.DataFrame({"sku": [0, 2, 1, 3], "stock": [0, 3, 0, 1]})
    shop = policy(range(4))
    assert shop.best(table.sku[table.stock > 0]) == [2, 3]
    assert shop.best(table.set_index("sku").stock) == [2, 3]
    assert shop.best(table.set_index("sku").stock > 0) == [2, 3]
    assert shop.best(table.set_index("sku", drop=False).sku[1:2]) == [2]
    with pytest.raises(InputError, match=r"could both be ids.*to_dict.*tolist"):
        shop.best(pd.Series({1: 2, 3: 0}))


@pytest.mark.parametrize(
    ("available", "message"),
    [
        ([True, False], "holds True or False"),
        (np.array([True, False]), "holds True or False"),
        (pd.Series([False, True, True]), "mask by row number"),
        ({1: "no", 2: "yes"}, "gives 1 the stock 'no'"),
        ({1: 0, 2: 0}, "No product is available"),
        (pd.DataFrame({1: [0], 2: [1]}), "expected a list of product ids"),
    ],
)
def test_stock_that_could_be_misread_is_refused(available, message):
    with pytest.raises(InputError, match=message):
        policy([1, 2, 3]).recommend(available)


@pytest.mark.parametrize("truth", [False, True, np.False_, np.True_])
def test_true_and_false_are_no_ids(truth):
    shop = policy([0, 1])
    for call in (
        lambda: shop.observe([0, 1], truth),
        lambda: shop.observe([truth], None),
        lambda: shop.observe_many([([0, 1], truth)]),
        lambda: shop.remove_product(truth),
        lambda: shop.set_profit(truth, 2),
        lambda: shop.add_product(truth, 2),
    ):
        with pytest.raises(InputError, match=r"True|False"):
            call()
    assert shop.estimates()[["profit", "visits"]].to_numpy().tolist() == [[1, 0], [1, 0]]


def from_csv(folder, first, second, profits):
    rows = f"shown,chosen,count\n{first}|{second},{first},20\n{first}|{second},,80\n"
    (folder / "log.csv").write_text(rows)
    return AssortmentPolicy.from_log(folder / "log.csv", profits, MeanReward(), 2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("logged", "ids"), [(("7", "8"), [7, 8]), (("007", "8"), [7, 8]), (("7", "a"), [7, "a"])]
)
def test_whole_number_ids_match_those_of_a_text_file(logged, ids, tmp_path):
    table = from_csv(tmp_path, *logged, dict.fromkeys(ids, 1)).estimates()
    assert table["product"].tolist() == ids
    assert table[["visits", "purchases"]].to_numpy().tolist() == [[100, 20], [100, 0]]


@pytest.mark.filterwarnings("error")
def test_text_ids_match_the_numbers_of_a_frame():
    log = pd.DataFrame({"visit": [1, 2], "product": [7, 7], "chosen": [1, 0]})
    assert AssortmentPolicy.from_log(log, {"7": 1}, MeanReward(), 1).estimates().visits[0] == 2


def test_an_unpriced_number_is_kept_as_a_number(tmp_path):
    with pytest.warns(RiskWarning, match="no entry in profits"):
        shop = from_csv(tmp_path, 7, 8, {8: 1})
    shop.add_product(7, 1)
    assert shop.estimates().set_index("product").purchases[7] == 20


@pytest.mark.parametrize(
    ("logged", "ids"), [(("7", "8"), [7, "7", 8]), (("007", "7"), [7])], ids=["shop", "log"]
)
def test_ids_that_match_in_two_ways_are_refused(logged, ids, tmp_path):
    with pytest.raises(InputError, match="could"):
        from_csv(tmp_path, *logged, dict.fromkeys(ids, 1))


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX permissions and links")
def test_saving_keeps_permissions_and_links_and_threads_do_not_collide(tmp_path):
    target, link = tmp_path / "shop.pb", tmp_path / "link.pb"
    target.touch(0o640)
    link.symlink_to(target)
    shops = [policy(range(size)) for size in (100, 200, 300, 400)]
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda shop: [shop.save(link) for _ in range(10)], shops))
    assert link.is_symlink()
    assert target.stat().st_mode & 0o777 == 0o640
    assert len(AssortmentPolicy.load(target).profits) in (100, 200, 300, 400)

import copy
import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments import Instance, builtin_learners, car_instance, read_instances
from banditpylib_risk.learners import PosteriorTS
from tests.experiments.tiny import contents, run

pytestmark = pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")

V, R, FEATURES = [1, 1, 0.5], [0, 1, 3], [[0, 0], [1, 5], [0, 7]]
SHOP = Instance("shop", V, R, features=FEATURES)


def given_to_a_factory(folder, instance):
    seen = []

    def factory(revenues, reward, features=None):
        seen.append(features)
        return PosteriorTS(revenues, reward, 2)

    run(folder, instances=[instance], learners={"mine": factory})
    return seen[0]


def test_a_copy_of_an_instance_keeps_its_features():
    for twin in (replace(SHOP, name="x"), copy.deepcopy(SHOP), pickle.loads(pickle.dumps(SHOP))):
        assert twin.features == FEATURES


def test_the_cars_have_an_indicator_for_each_level():
    features = car_instance().features
    assert features.shape == (1729, 21)
    assert features.sum(axis=1).tolist() == [0] + [6] * 1728
    assert np.flatnonzero(features[2]).tolist() == [0, 4, 8, 12, 15, 19]  # Its safety is medium.


def test_a_factory_is_given_them_and_config_json_keeps_them(tmp_path):
    assert given_to_a_factory(tmp_path / "none", Instance("shop", V, R)) is None
    assert given_to_a_factory(tmp_path / "matrix", SHOP).tolist() == FEATURES
    frame = pd.DataFrame({"brand": [None, "a", "b"], "size": [np.nan, 1, 2]})
    given = given_to_a_factory(tmp_path / "frame", replace(SHOP, features=frame))
    pd.testing.assert_frame_equal(given, frame)
    (again,) = read_instances(tmp_path / "frame" / "config.json")
    assert again.features[1:].to_numpy().tolist() == [["a", 1], ["b", 2]]
    with pytest.raises(InputError, match="shop has other features there"):
        given_to_a_factory(tmp_path / "frame", SHOP)


def test_all_has_the_learner_of_features_only_where_there_are_some(tmp_path):
    def learners(folder, instance, *names):
        chosen = builtin_learners(*names)
        chosen = {name: chosen[name] for name in ("PosteriorTS", "FeatureTS")}
        return run(tmp_path / folder, instances=[instance], learners=chosen).table.learner.tolist()

    assert learners("with", SHOP, "all") == ["PosteriorTS", "FeatureTS"]
    assert learners("without", Instance("shop", V, R), "all") == ["PosteriorTS"]
    with pytest.raises(InputError, match="FeatureTS needs the products' features"):
        learners("named", Instance("shop", V, R), "FeatureTS", "all")


def test_they_change_nothing_for_learners_that_do_not_take_them(tmp_path):
    for name, instance in {"with": SHOP, "without": Instance("shop", V, R)}.items():
        run(tmp_path / name, instances=[instance], learners=builtin_learners("PosteriorTS"))
    assert contents(tmp_path / "with") == contents(tmp_path / "without")


def test_a_factory_that_hands_on_every_keyword_need_not_know_of_them(tmp_path):
    learners = {"mine": lambda horizon, **keywords: PosteriorTS(**keywords)}
    assert len(run(tmp_path, instances=[SHOP], learners=learners).table) == 1


def test_an_instance_file_holds_a_row_for_each_entry(tmp_path):
    def read(features):
        content = {"preference_params": V, "revenues": R, "features": features}
        (tmp_path / "x.json").write_text(json.dumps(content))
        return read_instances(tmp_path / "x.json")[0].features

    assert read([[0, "0"], [1, "5"], [False, "7.0"]]).tolist() == FEATURES
    assert read([None, {"brand": "a"}, {"brand": "b"}]).brand[2] == "b"
    assert read(None) is None
    for bad, message in [
        (FEATURES[1:], "x.json: features has 2 rows; expected 3"),
        ([[0], [1, 2], [3]], "rows of one length"),
        ([[0], [[1]], [3]], "expected a number, text or None"),
        ([[0], [1e999], [3]], "holds inf"),
        ([[0], [10**400], [3]], "holds inf"),
        ([[], [], []], "features is empty"),
        ("brand", "features must be"),
    ]:
        with pytest.raises(InputError, match=message):
            read(bad)

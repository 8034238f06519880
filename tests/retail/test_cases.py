"""Small shops, each saved in a way that people do, with their known answers."""

import json
from pathlib import Path

import pytest

CASES = Path(__file__).parent / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text(encoding="utf-8"))
# Every other case must give its answer, even where expected.json would accept a message.
REFUSED = {"formulas-not-calculated", "orders-alone", "placeholder-visit", "rounded-visit-ids"}
WARNED = {
    "second-stock-column",
    "session-shared-by-users",
    "square-withdrawn",
    "stock-in-another-language",
}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_case_gives_its_answer(recommend, monkeypatch, name):
    monkeypatch.chdir(CASES / name)
    case = EXPECTED[name]
    outcome = recommend(*case["flags"], "--criterion=mean", "--card_limit=1")
    if name in REFUSED | WARNED:
        assert outcome.code == 2 * (name in REFUSED)
        assert all(word.lower() in outcome.err.lower() for word in case["refusal_names"])
        return
    assert outcome.json["assortment"] == case["assortment"]
    found = {id_: outcome.json["preferences"][id_] for id_ in case["preferences"]}
    assert found == pytest.approx(case["preferences"], rel=1e-5)

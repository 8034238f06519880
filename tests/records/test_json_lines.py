import json

import pytest

from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.records import read_trials, trials_to_dataframe
from tests.records.samples import json_lines
from tests.support import DATA, needs_data

pytestmark = pytest.mark.filterwarnings("error::banditpylib_risk.errors.RiskWarning")

TRIALS = [[0, 1.25, 2.1], [0, 3.5, 4.1], [0, 5.5, 6.1]]
TEXT = json_lines(*TRIALS)
SAVED_FORMS = {
    "plain": TEXT.encode(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 with no mark": TEXT.encode("utf-16-le"),
    "windows line ends": TEXT.replace("\n", "\r\n").encode(),
    "old mac line ends": TEXT.replace("\n", "\r").encode(),
    "blank lines": ("\n" + TEXT.replace("\n", "\n \n")).encode(),
    "no last line end": TEXT.rstrip().encode(),
    "other keys": TEXT.replace("{", '{"note": "é", ').encode(),
}


def regrets(path):
    return [[result.exact_regret for result in trial.results] for trial in read_trials(path)]


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_trial_starts_where_rounds_fall_back(tmp_path, form):
    (tmp_path / "data.pb").write_bytes(SAVED_FORMS[form])
    assert regrets(tmp_path / "data.pb") == TRIALS


def test_each_learners_trials_are_numbered(tmp_path):
    (tmp_path / "x").write_text(json_lines([1], [2]) + json_lines([3], learner="TS"))
    frame = trials_to_dataframe(tmp_path / "x")
    assert frame[["learner", "trial", "regret"]].to_numpy().tolist() == [
        ["UCB", 0, 1],
        ["UCB", 1, 2],
        ["TS", 0, 3],
    ]


def test_a_cut_at_any_byte_of_the_last_trial_leaves_it_out(tmp_path):
    for size in range(len(json_lines(*TRIALS[:2])) + 1, len(TEXT) - 1):
        (tmp_path / "x").write_text(TEXT[:size])
        with pytest.warns(RiskWarning, match="cut off"):
            assert regrets(tmp_path / "x") == TRIALS[:2]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "bad", ["# a note\n", "[1]\n", json_lines([None]), json_lines([1]).replace('"UCB"', "7")]
)
def test_a_bad_line_far_into_the_file_is_named(tmp_path, bad, encoding):
    before = json_lines(*TRIALS * 300, learner="é").replace("\\u00e9", "é")
    (tmp_path / "x").write_bytes((before + bad + TEXT).encode(encoding))
    with pytest.warns(RiskWarning, match="where line 2701"):
        assert regrets(tmp_path / "x") == TRIALS * 300


def test_a_leading_comment_is_named(tmp_path):
    (tmp_path / "x").write_text("# mine\n" + TEXT)
    with pytest.raises(InputError, match="line 1 is '# mine'; expected a JSON object on each"):
        regrets(tmp_path / "x")


@needs_data
def test_the_authors_file_reads_line_for_line():
    path = DATA / "records" / "legacy_results.jsonl"
    rows = [json.loads(line) for line in path.read_text().splitlines()]
    frame = trials_to_dataframe(path)
    assert frame[list(rows[0])].to_dict("records") == rows
    assert frame.trial.tolist() == [0] * 101 + [1] * 101 + [2] * 101

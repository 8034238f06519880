import contextlib
import csv
import gzip
import pickle
import random
import tracemalloc
import warnings

import pytest

from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.records import read_trials, trials_to_dataframe
from tests.records.samples import host_trial, our_trial, write_trials
from tests.support import DATA, needs_data

FOREIGN = {
    "csv": b"instance,learner\na,b\n",
    "one column": b"x\nhello",
    "short json": b'{\n  "a": 1\n}',
    "instance": b'{"preference_params": [1, 0.5], "revenues": [0, 1]}',
    "png": b"\x89PNG\r\n\x1a\n" + bytes(range(200)),
    "gzip": gzip.compress(b"some results" * 50, mtime=0),
    "pickle": pickle.dumps({"regret": [1.0, 2.0]}),
    "zeros": bytes(100),
    "ones": b"\xff" * 100,
}


def test_a_file_laid_out_by_hand_is_read(tmp_path):
    result = b"\x08\x05\x10\x07\x1d\x00\x00\xc0\x3f"  # rounds 5, total_actions 7, regret 1.5
    trial = b"\x0a\x01b\x12\x02ts\x1a\x09" + result
    (tmp_path / "x").write_bytes((b"\x12" + trial) * 2)
    frame = trials_to_dataframe(tmp_path / "x")
    assert frame.iloc[:, :8].to_numpy().tolist() == [
        [5, 7, 1.5, 0.0, "b", "ts", "b", 0],
        [5, 7, 1.5, 0.0, "b", "ts", "b", 1],
    ]
    assert frame[["seed", "best_value", "batch_size"]].isna().all(axis=None)


def test_our_frame_has_the_exact_regret_and_every_field(tmp_path):
    trial = our_trial([0, 16777217.1], seed=2**64 - 1, trial=7, others=[0, 0.25])
    frame = trials_to_dataframe(write_trials(tmp_path / "x", [trial, host_trial()]))
    assert list(frame.iloc[1, :-1].to_dict().items()) == [
        ("rounds", 100),
        ("total_actions", 100),
        ("regret", 16777217.1),
        ("other", 0.25),
        ("bandit", "shop"),
        ("learner", "UCB"),
        ("instance", "shop"),
        ("trial", 7),
        ("criterion", "cvar(alpha=0.5)"),
        ("seed", 2**64 - 1),
        ("best_value", 0.5),
        ("instance_digest", "abc"),
        ("batch_size", 1),
        ("format_version", 1),
    ]
    assert frame.regret.tolist()[2:] == [0, 1.5, 2.5]


def test_an_empty_file_has_no_trials_and_all_columns(tmp_path):
    (tmp_path / "x").touch()
    assert list(read_trials(tmp_path / "x")) == []
    assert trials_to_dataframe(tmp_path / "x").shape == (0, 15)


def test_a_run_folder_stands_for_its_trials(tmp_path):
    with pytest.raises(InputError, match="not a run folder"):
        read_trials(tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        read_trials(tmp_path / "trials.pb")
    write_trials(tmp_path / "trials.pb", [our_trial()])
    assert list(read_trials(tmp_path)) == [our_trial()]


@pytest.mark.parametrize(
    "last", [our_trial([1.0] * 9, trial=1), host_trial()], ids=["ours", "host"]
)
def test_a_cut_at_any_byte_gives_the_whole_trials_and_names_the_byte(tmp_path, last):
    path = write_trials(tmp_path / "x", [our_trial()])
    whole = path.stat().st_size
    content = write_trials(path, [last]).read_bytes()
    for size in range(whole + 1, len(content)):
        path.write_bytes(content[:size])
        with pytest.warns(RiskWarning, match=f"cut off.* byte {whole} of {size}"):
            assert list(read_trials(path)) == [our_trial()]


def test_a_cut_inside_the_first_trial_gives_no_trial(tmp_path):
    path = write_trials(tmp_path / "x", [our_trial([1.0] * 500)])
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.warns(RiskWarning, match="byte 0"):
        assert list(read_trials(path)) == []


@pytest.mark.parametrize("prefix", [b"\xff\xff\xff\xff\x07", b"\xff" * 8 + b"\x7f", b"\xff" * 30])
def test_an_absurd_length_allocates_nothing(tmp_path, prefix):
    path = write_trials(tmp_path / "x", [our_trial()])
    whole = path.stat().st_size
    with open(path, "ab") as file:
        file.write(prefix + our_trial().SerializeToString() + bytes(5_000_000))
    tracemalloc.start()
    try:
        with pytest.warns(RiskWarning, match=f"damaged.* byte {whole} "):
            assert list(read_trials(path)) == [our_trial()]
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()


def test_random_damage_never_costs_the_trials_before_it(tmp_path):
    path = write_trials(tmp_path / "x", [our_trial()])
    whole = path.stat().st_size
    content = write_trials(path, [our_trial(trial=1), our_trial(trial=2)]).read_bytes()
    draw = random.Random(0)
    for _ in range(300):
        damaged = bytearray(content)
        place = draw.randrange(whole, len(content) - 4)
        damaged[place : place + 4] = draw.randbytes(4)
        path.write_bytes(damaged)
        found = []
        with warnings.catch_warnings(), contextlib.suppress(InputError):
            warnings.simplefilter("ignore", RiskWarning)
            for trial in read_trials(path):
                found.append(trial)
        assert found[0] == our_trial()


@pytest.mark.parametrize("kind", FOREIGN)
def test_a_file_of_another_kind_is_refused_by_name(tmp_path, kind):
    (tmp_path / "odd.pb").write_bytes(FOREIGN[kind])
    with pytest.raises(InputError, match=r"odd\.pb is not a file of trials"):
        list(read_trials(tmp_path / "odd.pb"))


def test_a_newer_format_is_refused(tmp_path):
    write_trials(tmp_path / "x", [our_trial(format_version=2)])
    with pytest.raises(InputError, match=r"format version 2.*Upgrade"):
        list(read_trials(tmp_path / "x"))


@needs_data
def test_the_hosts_file_reads_as_the_host_reads_it():
    frame = trials_to_dataframe(DATA / "records" / "host_results.pb")
    with open(DATA / "records" / "host_results.csv") as file:
        header, *rows = csv.reader(file)
    assert list(frame.columns[:6]) == header
    for ours, theirs in zip(frame.to_numpy().tolist(), rows, strict=True):
        assert ours[:4] == pytest.approx([float(cell) for cell in theirs[:4]], rel=1e-7)
        assert ours[4:6] == theirs[4:]

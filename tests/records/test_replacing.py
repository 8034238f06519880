import os
import stat
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from banditpylib_risk._support.files import locked, replacing
from banditpylib_risk.errors import RunError


def put(path, content):
    with replacing(path) as file:
        file.write(content)


def test_a_failed_replacement_leaves_the_old_file(tmp_path):
    def fail_half_way():
        with replacing(tmp_path / "x") as file:
            file.write(b"new")
            raise OSError(28, "No space left on device")

    (tmp_path / "x").write_bytes(b"old")
    with pytest.raises(RunError, match="No space left"):
        fail_half_way()
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o440])
def test_permissions_stay(tmp_path, mode):
    (tmp_path / "x").touch()
    (tmp_path / "x").chmod(mode)
    put(tmp_path / "x", b"new")
    assert stat.S_IMODE((tmp_path / "x").stat().st_mode) == mode


def test_a_new_file_has_the_usual_permissions_and_any_name(tmp_path):
    (tmp_path / "plain").touch()
    put(tmp_path / ("字" * 85), b"new")
    assert len({path.stat().st_mode for path in tmp_path.iterdir()}) == 1


def test_a_symbolic_link_stays_one(tmp_path):
    (tmp_path / "store").mkdir()
    (tmp_path / "link").symlink_to("store/x")
    for content in (b"made", b"replaced"):
        put(tmp_path / "link", content)
        assert (tmp_path / "link").is_symlink()
        assert (tmp_path / "store" / "x").read_bytes() == content


def test_a_pipe_stays_one(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with ThreadPoolExecutor(1) as threads:
        heard = threads.submit((tmp_path / "pipe").read_bytes)
        put(tmp_path / "pipe", b"new")
    assert heard.result() == b"new"
    assert (tmp_path / "pipe").is_fifo()


def test_threads_do_not_collide(tmp_path):
    contents, together = [b"a" * 10, b"b" * 20], threading.Barrier(2)

    def write(content):
        with replacing(tmp_path / "x") as file:
            together.wait(10)
            file.write(content)

    with ThreadPoolExecutor(2) as threads:
        list(threads.map(write, contents))
    assert os.listdir(tmp_path) == ["x"]
    assert (tmp_path / "x").read_bytes() in contents


def test_a_lock_outlasts_a_replacement_and_follows_links(tmp_path):
    (tmp_path / "link").symlink_to("x")

    def enter():
        with locked(tmp_path / "link", timeout=0):
            return True

    with ThreadPoolExecutor(1) as threads:
        with locked(tmp_path / "x"):
            put(tmp_path / "x", b"new")
            with pytest.raises(RunError, match="locked"):
                threads.submit(enter).result()
        assert threads.submit(enter).result()


def test_what_a_killed_writer_left_is_removed_once_it_is_old(tmp_path):
    old, fresh, others = (
        tmp_path / f".{name}.{digit * 16}.partial"
        for name, digit in [("[x]", "0"), ("[x]", "1"), ("x", "0")]
    )
    for path in (old, fresh, others):
        path.touch()
    for path in (old, others):
        os.utime(path, (1e9, 1e9))
    put(tmp_path / "[x]", b"new")
    assert set(tmp_path.iterdir()) == {fresh, others, tmp_path / "[x]"}

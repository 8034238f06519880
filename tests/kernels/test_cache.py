import shutil

from tests.support import ROOT, run_python

# A cached kernel in one file, which holds a copy of a solver's step from another.
CALLER = """
import numpy as np
from banditpylib_risk._kernels.machinery.jit import entry
from banditpylib_risk._kernels.workspace import count_above

@entry
def probe(profits):
    return count_above(profits, 2.0)

def main():
    print(probe(np.array([3.0, 2.0, 1.0, 0.0])))
"""


def test_kernels_compile_once_and_again_when_they_or_the_cache_change(tmp_path):
    package, cache = tmp_path / "banditpylib_risk", tmp_path / "cache"
    shutil.copytree(
        ROOT / "banditpylib_risk", package, ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "probe.py").write_text(CALLER)

    def run(folder, first="pass"):
        code = f"from banditpylib_risk.probe import main; {first}; main()"
        process = run_python("-c", code, cwd=tmp_path, NUMBA_CACHE_DIR=folder)
        return process.stdout.strip(), "Compiling the kernels" in process.stderr

    assert run(cache) == ("1", True)
    assert run(cache) == ("1", False)
    (kept,) = [path for path in cache.rglob("*") if path.is_file()]
    whole = kept.read_bytes()
    for damaged in (whole[: len(whole) // 2], whole[:-900] + bytes(100) + whole[-800:]):
        kept.write_bytes(damaged)
        assert run(cache) == ("1", True)
    assert run(cache) == ("1", False)
    kept.unlink()
    kept.mkdir()  # Not even root can write this.
    assert run(cache) == ("1", True)

    solver = package / "_kernels" / "workspace.py"
    solver.write_text(solver.read_text().replace("] > level)", "] >= level)"))
    assert run(cache, "import numba; numba.config.CACHE_DIR = 'chosen'") == ("2", True)
    assert run(tmp_path / "chosen") == ("2", False)
    assert run(package / "probe.py" / "not a folder") == ("2", True)
    assert not list(package.rglob("*.nb[ic]"))

import shutil

from tests.support import ROOT, run_python

# A cached kernel in one file, which holds a copy of a solver's step from another.
CALLER = """
import numpy as np
from banditpylib_risk._jit import entry
from banditpylib_risk.solvers._workspace import count_above

@entry
def probe(profits):
    return count_above(profits, 2.0)

def main():
    print(probe(np.array([3.0, 2.0, 1.0, 0.0])))
"""


def test_kernels_compile_once_and_again_when_a_solver_changes(tmp_path):
    package = tmp_path / "banditpylib_risk"
    shutil.copytree(
        ROOT / "banditpylib_risk", package, ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "probe.py").write_text(CALLER)

    def run(cache):
        code = "from banditpylib_risk.probe import main; main()"
        process = run_python("-c", code, cwd=tmp_path, NUMBA_CACHE_DIR=cache)
        return process.stdout.strip(), "Compiling the kernels" in process.stderr

    assert run(tmp_path / "cache") == ("1", True)
    assert run(tmp_path / "cache") == ("1", False)
    solver = package / "solvers" / "_workspace.py"
    solver.write_text(solver.read_text().replace("] > level)", "] >= level)"))
    assert run(tmp_path / "cache") == ("2", True)
    assert run(package / "probe.py" / "not a folder") == ("2", True)
    assert not list(package.rglob("*.nb[ic]"))

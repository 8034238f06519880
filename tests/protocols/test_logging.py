from tests.support import run_python

SCRIPT = """
import logging, multiprocessing, sys
from absl import logging as absl_logging
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.learners import PosteriorTS
from banditpylib_risk.protocols import RiskAwareProtocol
from banditpylib_risk.rewards import MeanReward

class Talkative(PosteriorTS):
    def reset(self):
        super().reset()
        absl_logging.debug("heard from %s", self.name)

if __name__ == "__main__":
    multiprocessing.set_start_method("forkserver")
    learners = [Talkative([0, 1], MeanReward(), name=name) for name in "ab"]
    protocol = RiskAwareProtocol(RiskAwareMNLBandit([1, 1], [0, 1]), learners)
    protocol.play(1, "out", processes=2, debug=True, horizon=2)
    print(logging.root.handlers)
"""


def test_debug_reaches_fresh_workers_and_the_root_logger_is_left_alone(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = run_python("script.py", cwd=tmp_path)
    assert done.stdout == "[]\n"
    assert all(f"heard from {name}" in done.stderr for name in "ab")

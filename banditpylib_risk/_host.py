"""The seam to BanditPyLib. No other module imports it or reads its private attributes.

With the host present, the base classes and messages below are its own. Without it they
are small stand-ins.
"""

# ruff: noqa: F401  (Other modules use the host's classes through this one.)

import importlib
import importlib.abc
import importlib.machinery
import importlib.util
import inspect
import sys
from abc import ABC, abstractmethod
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import google.protobuf

from banditpylib_risk.errors import HostError

_MESSAGES = "banditpylib.data_pb2"
_COMMIT = "ba6dc84d87ae9e9aec48cd622ec9988dccdd18c6"


def _folder_of(spec: importlib.machinery.ModuleSpec | None) -> Path | None:
    """Locate the host without importing it."""
    if spec is None:
        return None
    if spec.origin is not None:
        return Path(spec.origin).parent
    # A clone that merely lies in the working directory is found too, as an empty namespace.
    folders = map(Path, spec.submodule_search_locations or ())
    return next((folder for folder in folders if (folder / "bandits").is_dir()), None)


def _messages_are_stale(folder: Path) -> bool:
    if _MESSAGES in sys.modules or int(google.protobuf.__version__.split(".")[0]) < 4:
        return False
    return b"AddSerializedFile" not in (folder / "data_pb2.py").read_bytes()


def _adapt_message_to_dict(host_utils: Any) -> None:
    """Translate a keyword that protobuf renamed, for the host's module alone."""
    message_to_dict = host_utils.json_format.MessageToDict
    if "including_default_value_fields" in inspect.signature(message_to_dict).parameters:
        return

    def adapted(message: Any, including_default_value_fields: bool = False, **options: Any) -> Any:
        return message_to_dict(
            message, always_print_fields_with_no_presence=including_default_value_fields, **options
        )

    host_utils.json_format = SimpleNamespace(MessageToDict=adapted)


def module(name: str) -> ModuleType:
    """One of the host's modules, such as "bandits"."""
    return importlib.import_module(f"banditpylib.{name}")


def _mend_host(folder: Path) -> None:
    """Make the host usable on current protobuf, and leave its files as they are."""
    if _messages_are_stale(folder):
        sys.modules[_MESSAGES] = importlib.import_module("banditpylib_risk._proto.host_pb2")
    _adapt_message_to_dict(module("utils"))
    vars(sys.modules["banditpylib"])["data_pb2"] = module("data_pb2")


class _LateHost(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Refuses a host that appears after our stand-ins have taken its messages' names."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name == "banditpylib" and _folder_of(importlib.machinery.PathFinder.find_spec(name)):
            return importlib.machinery.ModuleSpec(name, self)
        return None

    def exec_module(self, module: ModuleType) -> None:
        raise HostError(
            "BanditPyLib became importable only after banditpylib_risk was imported, which has "
            "set itself up without it. Put BanditPyLib on sys.path first, then import "
            "banditpylib_risk, then banditpylib. In a notebook, restart the kernel first."
        )


_folder = _folder_of(importlib.util.find_spec("banditpylib"))
PRESENT = _folder is not None
CRITERIA: dict[type, str] = {}  # The host's own criteria, by our names for them.

if TYPE_CHECKING or not PRESENT:
    from banditpylib_risk._proto import host_pb2

    Actions: TypeAlias = host_pb2.Actions
    Arm: TypeAlias = host_pb2.Arm
    Context: TypeAlias = host_pb2.Context
    Feedback: TypeAlias = host_pb2.Feedback
    sys.meta_path.insert(0, _LateHost())

    class Goal:
        """What a learner aims at."""

        name: str

    class MaximizeTotalRewards(Goal):
        """The aim of least regret."""

        name = "reward_maximization"

    class IdentifyBestArm(Goal):
        """The aim of naming the best arm."""

        name = "best_arm_id"

        def __init__(self, best_arm: Arm) -> None:
            self.best_arm = best_arm

    class StochasticArm(ABC):
        """A source of random rewards."""

        def __init__(self, name: str | None) -> None:
            self.name = self._name() if name is None else name

        @abstractmethod
        def _name(self) -> str:
            """The name to use where none is given."""

    class Reward:
        """A score for assortments."""

    class MNLBandit:
        """Customers who choose by the multinomial logit model."""

    class MNLBanditLearner:
        """A seller who learns from an `MNLBandit`."""

    class Protocol:
        """A way to play learners against a bandit."""

        def __init__(self, bandit: Any, learners: list[Any]) -> None:
            """BanditPyLib stores these. Our protocol keeps its own."""

else:
    try:
        _mend_host(_folder)
        from banditpylib.arms import StochasticArm
        from banditpylib.bandits import CvarReward, MeanReward, MNLBandit, Reward
        from banditpylib.data_pb2 import Actions, Arm, Context, Feedback
        from banditpylib.learners import Goal, IdentifyBestArm, MaximizeTotalRewards
        from banditpylib.learners.mnl_bandit_learner import MNLBanditLearner
        from banditpylib.protocols import SinglePlayerProtocol as Protocol
    except Exception as error:
        raise HostError(
            f"BanditPyLib is installed in {_folder} but cannot be used: "
            f"{type(error).__name__}: {error}. Import banditpylib_risk before banditpylib. If "
            f"that does not help, reinstall BanditPyLib at commit {_COMMIT[:7]} with its "
            "requirements, or uninstall it: banditpylib_risk also runs alone."
        ) from error
    CRITERIA = {MeanReward: "mean", CvarReward: "cvar"}


def answer_of(learner: Any) -> list[int] | None:
    """The assortment that a learner names as the best, or None if that is not its goal."""
    goal = learner.goal
    return goal.best_arm.set.id[:] if isinstance(goal, IdentifyBestArm) else None


def learner_of_caller() -> Any:
    """The learner in play, if one of the host's protocols has called the function that asks.

    They tell a bandit nothing of its learner, so this looks up the stack.
    """
    frame = sys._getframe(2)
    if not frame.f_globals.get("__name__", "").startswith("banditpylib.protocols."):
        return None
    return getattr(frame.f_locals.get("self"), "_current_learner", None)


class HiddenState(NamedTuple):
    """What the host's bandit does not show."""

    preference_params: Any
    reward: Any
    best_value: float
    zero_best_reward: bool


def hidden_state(bandit: Any) -> HiddenState | None:
    """Read the host's own bandit. A subclass may mean something else by these, so gives None."""
    if not PRESENT or type(bandit) is not MNLBandit:
        return None
    hidden = vars(bandit)
    return HiddenState(
        hidden["_MNLBandit__preference_params"],
        hidden["_MNLBandit__reward"],
        float(hidden["_MNLBandit__best_reward"]),
        not hidden["_MNLBandit__best_assort"],
    )

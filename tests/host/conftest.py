from types import SimpleNamespace

import pytest

from banditpylib_risk import _host
from tests.support import needs_host


@pytest.fixture(scope="session")
def host():
    """The real BanditPyLib's classes and functions, by name."""
    if not _host.PRESENT:
        pytest.skip(needs_host.kwargs["reason"])
    import banditpylib
    from banditpylib import arms, bandits, data_pb2, protocols
    from banditpylib.learners import mab_learner, mnl_bandit_learner

    modules = (banditpylib, arms, bandits, protocols, mnl_bandit_learner)
    names = {name: getattr(module, name) for module in modules for name in module.__all__}
    return SimpleNamespace(**names, data_pb2=data_pb2, mab_learner=mab_learner, package=banditpylib)

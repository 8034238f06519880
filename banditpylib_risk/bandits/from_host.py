"""Our twin of BanditPyLib's own bandit, which kernels can play."""

from typing import Any

from banditpylib_risk import _host
from banditpylib_risk._support.notices import warn
from banditpylib_risk.bandits.mnl_bandit import RiskAwareMNLBandit
from banditpylib_risk.rewards import as_compiled


def as_ours(bandit: Any) -> RiskAwareMNLBandit | None:
    """Return our bandit as it is, a twin of the host's, and None for any other."""
    if isinstance(bandit, RiskAwareMNLBandit):
        bandit.follow_criterion()
        return bandit
    hidden = _host.hidden_state(bandit)
    if hidden is None:
        return None
    twin = RiskAwareMNLBandit(
        hidden.preference_params,
        bandit.revenues,
        bandit.card_limit,
        hidden.reward,
        zero_best_reward=True,
        name=bandit.name,
    )
    twin._best_value = hidden.best_value  # So that swapping protocols changes no regret.
    return twin


def audit_best_value(bandit: Any, twin: RiskAwareMNLBandit) -> None:
    """Solve the twin of a host's bandit, and warn where the host missed the best assortment."""
    hidden = _host.hidden_state(bandit)
    if hidden is None or hidden.zero_best_reward or as_compiled(twin.reward) is None:
        return
    twin._best = best = twin._solve()
    if best.value > hidden.best_value + 1e-9 * abs(best.value):
        warn(
            f"BanditPyLib's bandit counts regret from {hidden.best_value:.6g}, but the assortment "
            f"{sorted(best.assortment)} scores {best.value:.6g}. Its value is kept, so regret may "
            "be negative. Use RiskAwareMNLBandit for the true regret."
        )

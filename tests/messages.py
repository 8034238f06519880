"""Short ways to write and read the host's messages, and to play a few customers."""

from banditpylib_risk import _host
from banditpylib_risk._proto.records_pb2 import Trial
from banditpylib_risk.protocols.trial import TrialPlan


def actions(*pulls):
    message = _host.Actions()
    for products, times in pulls:
        message.arm_pulls.add(times=times).arm.set.id.extend(products)
    return message


def feedback(products, *choices):
    message = _host.Feedback()
    message.arm_feedbacks.add(customer_feedbacks=choices).arm.set.id.extend(products)
    return message


def shown_by(learner):
    return sorted(learner.actions(_host.Context()).arm_pulls[0].arm.set.id)


def play(bandit, learner, horizon, checkpoints=(), *, seed=0, index=0, batch_size=1, **how):
    plan = TrialPlan(bandit, learner, horizon, checkpoints, seed, index, batch_size)
    return Trial.FromString(plan.play(**how))


def final_regret(*arguments, **options):
    return play(*arguments, **options).results[-1].exact_regret

"""Instances whose customers are people with rankings, as from ballots, baskets or ratings."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.wording import option
from banditpylib_risk.bandits import Rankings
from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments.instances import MAX_INSTANCES, Instance, check_size


def people_instances(
    people: Mapping[str, Rankings],
    count: int = 3,
    seed: int = 0,
    *,
    profits: Sequence[ArrayLike] | None = None,
    browsers: float = 0.0,
    list_length: int | None = None,
) -> list[Instance]:
    """Return instances in which a random person buys the first of their list that is on show.

    Args:
      people: `Rankings` by name, as `retail.read_rankings` reads them.
      count: how often to draw profits for each. A product that a share s of the people list earns
        s^−0.3 · exp(N(0, 0.35²)), so that popular products tend to earn less.
      seed: decides those profits.
      profits: `revenues` for each of `people`, which then gives one instance, in place of drawing.
      browsers: the share of visitors who buy nothing, whatever is shown.
      list_length: nobody buys below this place in their list. It suits complete rankings, with
        which everyone would buy whatever is shown.

    >>> shops = people_instances({"tea": Rankings([[2, 1], [3]])}, 2, browsers=0.5, list_length=1)
    >>> [shop.name for shop in shops], shops[0].customers.probabilities([1, 2])
    (['tea_1', 'tea_2'], array([0.75, 0.  , 0.25]))
    """
    count = 1 if profits is not None else checks.whole("instances", count, most=MAX_INSTANCES)
    if not 0 <= (browsers := checks.finite("browsers", browsers)) < 1:
        raise InputError(f"{option('browsers')} is {browsers:g}; expected at least 0, and below 1.")
    if list_length is not None:
        list_length = checks.whole("list_length", list_length)
    if profits is not None:
        checks.same_length("profits", profits, "people", people)
    check_size(count * len(people), count * sum(each.product_num for each in people.values()))
    instances = []
    for place, (name, given) in enumerate(people.items()):
        lists, shares = [each[:list_length] for each in given.rankings], given.counts
        shares /= shares.sum()
        customers = Rankings([*lists, []], np.append((1 - browsers) * shares, browsers))
        if profits is not None:
            instances.append(Instance(name, None, profits[place], customers=customers))
            continue
        listed = shares_listing(Rankings(lists, shares), given.product_num)
        for number, own in enumerate(np.random.SeedSequence(checks.seed(seed)).spawn(count), 1):
            revenues = np.append(0.0, draw_profits(listed, np.random.default_rng(own)))
            instances.append(Instance(f"{name}_{number}", None, revenues, customers=customers))
    return instances


def all_buy(instance: Instance, card_limit: float) -> bool:
    """Whether its customers are people who all buy from a shelf of the most listed products."""
    if not isinstance(people := instance.customers, Rankings):
        return False
    size = checks.card_limit(card_limit, people.product_num)
    most_listed = 1 + shares_listing(people, people.product_num).argsort()[-size:]
    return not people.probabilities(most_listed)[0]


def shares_listing(people: Rankings, products: int) -> Floats:
    """For each product from 1, the share of the people who list it."""
    return 1 - 1 / (1 + people.nearest_logit(products)[1:])


def draw_profits(listed: Floats, random: np.random.Generator) -> Floats:
    """Profits for products that these shares of the people list."""
    return listed.clip(1e-4) ** -0.3 * np.exp(random.normal(0, 0.35, len(listed)))

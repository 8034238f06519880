"""Going through every assortment."""

import math

from banditpylib_risk._kernels.machinery.jit import inlined
from banditpylib_risk._support.checks import Ints


def count_assortments(products: int, card_limit: int, most: int, ordered: bool = False) -> int:
    """How many assortments there are, or 0 if they, or all their orders, are more than `most`."""
    total = orders = 0
    for size in range(1, card_limit + 1):
        total, orders = total + math.comb(products, size), orders + math.perm(products, size)
        if (orders if ordered else total) > most:
            return 0
    return total


@inlined
def next_shelf(shelf: Ints, size: int, products: int, card_limit: int) -> int:
    """Step to the next shelf, smaller ones first, and return its size. 0 starts and ends."""
    position = size - 1
    while position >= 0 and shelf[position] == products - size + position:
        position -= 1
    if position >= 0:
        shelf[position] += 1
    elif size == card_limit:
        return 0
    else:
        size, position, shelf[0] = size + 1, 0, 0
    for later in range(position + 1, size):
        shelf[later] = shelf[later - 1] + 1
    shelf[size] = products
    return size

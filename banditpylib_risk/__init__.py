"""MNL bandits under risk criteria, after Xi, Tao and Zhou (AAAI 2021): a plugin for BanditPyLib.

A seller shows each customer K of N products, and learns the assortment that is best under a
criterion such as CVaR. Arrays have N + 1 entries, and entry 0 stands for buying nothing.

>>> import banditpylib_risk as risk
>>> preferences, profits = [1, 0.1, 0.9, 0.8, 0.4], [0, 1.0, 0.3, 0.4, 0.7]
>>> sorted(risk.best_assortment(risk.CvarReward(0.5), preferences, profits, 2).assortment)
[2, 3]

`rewards`, `arms`, `bandits`, `learners` and `protocols` extend BanditPyLib's layers of those names.
`solvers` finds the best assortment, `experiments` runs studies, `records` reads their results and
`analysis` summarises them. Their public names can be imported from here, and load on first use. A
shop's advice, plan and policy are in `banditpylib_risk.retail`.

Import this package before BanditPyLib: that makes BanditPyLib usable on current protobuf.
"""

import lazy_loader

from banditpylib_risk import _host  # noqa: F401

__version__ = "0.4.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

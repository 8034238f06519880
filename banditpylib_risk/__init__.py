"""MNL bandits under risk criteria, after Xi, Tao and Zhou (AAAI 2021).

Import this package before BanditPyLib: that makes BanditPyLib usable on current protobuf.
"""

from banditpylib_risk import _host  # noqa: F401

__version__ = "0.4.0"

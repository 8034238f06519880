"""MNL bandits under risk criteria, after Xi, Tao and Zhou (AAAI 2021)."""

__version__ = "0.1.0"

"""SHIM"""

from banditpylib_risk._support.arrays import Ranking as Ranking  # SHIM

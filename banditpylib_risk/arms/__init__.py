"""An assortment as a stochastic arm."""

from banditpylib_risk.arms.assortment_arm import AssortmentArm

__all__ = ["AssortmentArm"]

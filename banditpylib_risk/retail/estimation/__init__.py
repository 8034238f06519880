"""From arrays of visits to preferences and their uncertainty. This package is internal.

`fit` fits the logit to `visits`, by way of `terms`, `likelihood` and `model`. `pooled` adds a prior
that products share, `curve_fit` fits the `curve` on top of either, and `check` tests the result.
`slots` learns the positions' weights for the policy.
"""

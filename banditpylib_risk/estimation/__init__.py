"""From arrays of visits to preferences and their uncertainty. This layer is internal."""

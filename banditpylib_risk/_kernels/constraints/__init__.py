"""Which assortments may be shown."""

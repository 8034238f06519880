"""Run tasks in processes or on Dask. This layer is internal, and knows nothing of bandits."""

"""Read and write files of trials."""

from banditpylib_risk.records.reading import read_trials, trials_to_dataframe
from banditpylib_risk.records.trial_file import FORMAT_VERSION

__all__ = ["FORMAT_VERSION", "read_trials", "trials_to_dataframe"]

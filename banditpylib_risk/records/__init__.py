"""Read and write files of trials."""

from banditpylib_risk.records.framing import FORMAT_VERSION
from banditpylib_risk.records.reading import read_trials, trials_to_dataframe
from banditpylib_risk.records.writing import TrialWriter as TrialWriter

__all__ = ["FORMAT_VERSION", "read_trials", "trials_to_dataframe"]

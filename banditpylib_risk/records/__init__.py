"""Read and write files of trials."""

from banditpylib_risk._proto.records_pb2 import (
    Ending as Ending,  # SHIM
    Trial as Trial,  # SHIM
)
from banditpylib_risk._support.files import (
    RESULTS as RESULTS,  # SHIM
    check_writable as check_writable,  # SHIM
    default_folder as default_folder,  # SHIM
    locked as locked,  # SHIM
    name_from_file as name_from_file,  # SHIM
    replacing as replacing,  # SHIM
    slug as slug,  # SHIM
    writable_folder as writable_folder,  # SHIM
)
from banditpylib_risk.records import run_folder as run_folder  # SHIM
from banditpylib_risk.records.reading import (
    TRIALS_FILE as TRIALS_FILE,  # SHIM
    TrialColumns as TrialColumns,  # SHIM
    read_columns as read_columns,  # SHIM
    read_trials,
    result_file as result_file,  # SHIM
    trials_to_dataframe,
)
from banditpylib_risk.records.trial_file import (
    FORMAT_VERSION,
    HeldTrial as HeldTrial,  # SHIM
    TrialWriter as TrialWriter,  # SHIM
)

__all__ = ["FORMAT_VERSION", "read_trials", "trials_to_dataframe"]

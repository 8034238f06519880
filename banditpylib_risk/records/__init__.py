"""Read and write files of trials."""

from banditpylib_risk._proto.records_pb2 import Ending as Ending, Trial as Trial
from banditpylib_risk.records import run_folder as run_folder
from banditpylib_risk.records.atomic import (
    check_writable as check_writable,
    replacing as replacing,
    writable_folder as writable_folder,
)
from banditpylib_risk.records.columns import TrialColumns as TrialColumns
from banditpylib_risk.records.framing import FORMAT_VERSION
from banditpylib_risk.records.locks import locked as locked
from banditpylib_risk.records.naming import (
    RESULTS as RESULTS,
    default_folder as default_folder,
    name_from_file as name_from_file,
    slug as slug,
)
from banditpylib_risk.records.reading import (
    TRIALS_FILE as TRIALS_FILE,
    read_columns as read_columns,
    read_trials,
    result_file as result_file,
    trials_to_dataframe,
)
from banditpylib_risk.records.writing import HeldTrial as HeldTrial, TrialWriter as TrialWriter

__all__ = ["FORMAT_VERSION", "read_trials", "trials_to_dataframe"]

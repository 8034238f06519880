"""Tables and figures from records."""

from banditpylib_risk.analysis import style as style
from banditpylib_risk.analysis.comparison import find_baseline as find_baseline
from banditpylib_risk.analysis.csv_files import csv_text as csv_text
from banditpylib_risk.analysis.layouts import FORMATS as FORMATS
from banditpylib_risk.analysis.scaling import (
    TAKEN_NAMES as TAKEN_NAMES,
    Sweep,
    summarize_sweep as summarize_sweep,
)
from banditpylib_risk.analysis.summary import (
    FIGURES as FIGURES,
    Summary,
    View as View,
    summarize,
    summarize_run as summarize_run,
)

__all__ = ["Summary", "Sweep", "summarize"]

"""Tables and figures from records."""

from banditpylib_risk.analysis.formats import csv_text as csv_text  # SHIM
from banditpylib_risk.analysis.scaling import Sweep
from banditpylib_risk.analysis.summary import Summary, summarize

__all__ = ["Summary", "Sweep", "summarize"]

"""Tables and figures from records."""

from banditpylib_risk.analysis import style as style
from banditpylib_risk.analysis.csv_files import csv_text as csv_text
from banditpylib_risk.analysis.summary import (
    PAPER_FIGURES as PAPER_FIGURES,
    Summary,
    summarize,
    summarize_run as summarize_run,
)

__all__ = ["Summary", "summarize"]

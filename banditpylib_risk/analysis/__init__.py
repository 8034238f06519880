"""Tables and figures from records."""

from banditpylib_risk.analysis.scaling import Sweep
from banditpylib_risk.analysis.summary import Summary, summarize

__all__ = ["Summary", "Sweep", "summarize"]

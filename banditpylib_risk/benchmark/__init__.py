"""Measurements of speed, memory and regret. Each section's `report` returns Markdown."""

from banditpylib_risk.benchmark import sections as sections

"""Measurements of speed, memory and regret. Each section's `report` returns Markdown."""

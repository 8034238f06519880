"""Scoring a distribution, and finding the shelf that scores highest."""

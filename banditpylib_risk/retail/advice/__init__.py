"""The best shelf for a log, its gain and the frontier."""

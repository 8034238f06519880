"""The live learner, its file and its sync."""

"""The advice as tables, files and figures."""

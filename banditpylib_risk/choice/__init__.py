"""How customers choose: for a shelf in display order, the chance of each outcome."""

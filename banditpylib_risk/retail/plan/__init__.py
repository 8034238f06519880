"""The daily plan: shelves with their shares, which any machine serves by hashing."""

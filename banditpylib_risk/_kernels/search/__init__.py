"""The general search, for a criterion or a choice model that has no exact method."""

"""The rules for the cells."""

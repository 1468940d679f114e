"""The nodal terms."""

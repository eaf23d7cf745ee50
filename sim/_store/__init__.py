"""Folders of outputs and of saved state, and how they are written safely."""

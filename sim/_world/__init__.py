"""The world in which a transformer and its EVs play, together or one role at a time."""

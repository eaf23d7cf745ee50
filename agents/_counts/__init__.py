"""The traffic of EVs in other programs: as they report it, or as it is inferred."""

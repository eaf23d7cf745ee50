"""Hosts of the live transformer, of live EVs and of the bridge, on the wall clock."""

"""Seeded schedules of faults on a virtual clock, and the oracles that judge them."""

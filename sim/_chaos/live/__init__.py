"""Seeded fault schedules for live mode, on a virtual clock.

The bridge's `Site`, its agents, the transformer and their saved JSON are the real ones. Cars,
chargers and hosts are modelled here. Times are seconds since the night began, unless they are
called wall times, which are Unix times by somebody's clock.
"""

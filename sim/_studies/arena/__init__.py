"""Every algorithm on the same nights, fleets and links, compared at equal quality.

A *candidate* plays one *trial* for each night and *setup*: a link, perhaps with more loss, a wrong
forecast or another fleet. Each trial is followed turn by turn, and judged by two costs.
docs/arena.md has the method.
"""

from .contest import study

__all__ = ["study"]

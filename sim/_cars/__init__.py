"""Models of cars and chargers."""

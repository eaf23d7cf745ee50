"""Brokers that a run starts for itself: Mosquitto, or the embedded one."""

"""Running fits on Ray. Internal to smclab."""

"""From fits to measures and tables."""

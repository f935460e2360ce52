"""What a study is: its spec, cells, seeds, fits and measures. Internal to smclab."""

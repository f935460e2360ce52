"""The tools that make the manual: its reference, its tutorials' plots and its site."""

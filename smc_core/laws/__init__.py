"""The laws that a model in the short form returns, and the generator that it may draw with."""

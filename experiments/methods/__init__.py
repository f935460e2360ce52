"""How a study runs a declared method, and judges each kind of result."""

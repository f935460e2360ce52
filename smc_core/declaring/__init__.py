"""How a function says that a study may run it. Built-in methods say so as users do."""

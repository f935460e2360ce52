"""A study's tables and figures. They follow from its results alone, whatever made them."""

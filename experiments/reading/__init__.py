"""From a file, as people save it, to cells of text."""

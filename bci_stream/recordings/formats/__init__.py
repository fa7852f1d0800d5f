"""A reader or writer per family of file formats. Nothing else knows formats."""

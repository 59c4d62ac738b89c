"""A simulation study's section of the report."""

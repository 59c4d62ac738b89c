"""Any table of series, as a case of the workflow."""

"""Any table that an agency serves at an address."""

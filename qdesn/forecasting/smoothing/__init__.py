"""One readout for many series, or for a short one, each on its own scale."""

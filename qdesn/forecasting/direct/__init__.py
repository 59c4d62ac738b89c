"""The direct strategy: a readout for each lead."""

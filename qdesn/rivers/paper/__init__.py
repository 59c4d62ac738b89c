"""The paper's two-source model of the gauge and its discrepancy from GloFAS."""

"""The default forecaster: a network, a design of named groups, a readout and a distribution."""

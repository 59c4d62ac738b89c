"""Gibbs steps, and the driver that runs chains of them."""

"""Day-ahead prices and forecasts from the ENTSO-E Transparency Platform."""

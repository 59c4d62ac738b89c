"""GloFAS, past weather and weather forecasts from Open-Meteo."""

"""Downloads from USGS, the Copernicus data stores and PriceFM."""

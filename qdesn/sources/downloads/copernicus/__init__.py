"""GloFAS and ERA5-Land, through the queues of the Copernicus data stores."""

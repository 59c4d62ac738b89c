"""Downloads from USGS, Open-Meteo, the Copernicus data stores, ENTSO-E and PriceFM.

For each kind of input, a service's module has `download_<kind>`, which returns True if the next
run should try again for more, and `check_<kind>`, which says what one small request shows.
"""

import logging

log = logging.getLogger(__name__)  # at the level INFO, what a waiting user is shown

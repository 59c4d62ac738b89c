# The offline examples. A config of your own (--configfile FILE) replaces them all.
rivers:
  # A real gauge on its own: the Fulda at Grebenau, from the spotpy package.
  fulda:
    gauge: {file: data/examples/fulda/gauge.csv}
    weather: {file: data/examples/fulda/weather.csv}
    origins: {start: 1988-01-02, end: 1988-12-31, step: 7}
    thresholds: {high water: 100}

  # A simulated river, with an ensemble that is biased and too narrow.
  simulated_catchment:
    simulated: true
    gauge: {file: data/examples/catchment/gauge.csv}
    history: {file: data/examples/catchment/history.csv}
    forecasts: {directory: data/examples/catchment/forecasts}
    weather: {file: data/examples/catchment/weather.csv}
    origins: {start: 2024-01-01}
    horizon: 14
    thresholds: {bankfull: 40, flood: 80}

markets:
  # Two simulated regions. The table's last day has no prices, so it is forecast as tomorrow.
  simulated_market:
    simulated: true
    prices: {file: data/examples/market.csv}
    timezone: Europe/Berlin
    neighbours: {North: [South]}
    covariates: {gas: 2}  # known two days late
    folds: [{test: [2024-06-01, 2024-08-26]}]
    thresholds: {spike: 120}

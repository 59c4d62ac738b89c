# A starter config. It runs as it is, on a simulated river: qdesn run --directory <this folder>
# Point it at your own files; paths are relative to this folder. Unknown keys are errors.
# For a live river with no account, start instead from: qdesn init DIR --usgs 11160500

rivers:
  my_river:  # results go to results/rivers/my_river
    simulated: true  # remove this line once the files below are your own

    # Daily flow: a date column and a flow column. Add `unit: ft3/s` if it is not in m³/s.
    gauge: {file: data/examples/catchment/gauge.csv}
    # gauge: {usgs: "11160500"}
    # gauge: {url: "https://agency.example/flows.csv?from={start}&to={end}"}

    # Optional: past weather. Every numeric column is used.
    weather: {file: data/examples/catchment/weather.csv}
    # weather: {open_meteo: {latitude: 37.04, longitude: -122.07}}  # or era5_land
    # weather_forecasts: {open_meteo: {latitude: 37.04, longitude: -122.07, past_runs: 90}}

    # Optional: GloFAS's history, and its ensembles, a file <origin>.csv each.
    history: {file: data/examples/catchment/history.csv}
    forecasts: {directory: data/examples/catchment/forecasts}
    # history: {open_meteo: {latitude: 37.04, longitude: -122.07}}  # or glofas
    # forecasts: {open_meteo: {latitude: 37.04, longitude: -122.07}}
    # other_ensembles: {hefs: {forecasts: {hefs: FOLC1}}}  # NOAA's, in the United States
    # With downloads, start from `origins: latest`, and try them with `qdesn check`.
    # Open-Meteo is free for non-commercial use only; glofas and era5_land need a Copernicus key.

    # The origin is the last day that a forecast sees. Past origins are scored.
    origins: {start: 2024-07-01}  # or latest, or [2024-10-01, 2024-12-31]
    horizon: 14
    quantiles: [0.05, 0.15, 0.35, 0.5, 0.65, 0.8, 0.95]
    thresholds: {flood stage: 40}  # m³/s; the report gives the chance of passing each

# markets:
#   europe:
#     prices: {file: prices.csv}  # or {entsoe: {zones: [DE_LU, FR], start: 2024-01-01}}
#     timezone: Europe/Berlin  # whose midnights divide the auction days
#     covariates: {wind: 1, solar: 1}  # delays in days: these are due only after the auction
#     regions: [DE_LU, FR]
#     folds: [{test: [2024-05-01, 2024-08-31]}]

# series:
#   sales: {table: {file: sales.csv}, id: store, target: units, horizon: 14}

# studies:
#   joint: {kind: joint, preset: quick}

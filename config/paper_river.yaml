# The paper's case: the San Lorenzo River at Big Trees (USGS 11160500), from 2022-12-25.
# Put your copies of the inputs under data/san_lorenzo/; docs/river-paper-model.md lists them.
rivers:
  san_lorenzo:
    gauge: {file: data/san_lorenzo/gauge.csv}
    history: {file: data/san_lorenzo/glofas_history_v3.1.csv}
    forecasts: {directory: data/san_lorenzo/forecasts}
    weather: {file: data/san_lorenzo/weather.csv}
    origins: [2022-12-25]
    models: [qdesn, paper]
    paper:
      # The paper blended in half of the weather that followed: 0.5 does so, and marks every
      # result as retrospective. Its other half was a GEFS forecast, which `file` would give.
      future_weather: {realised_weight: 0}

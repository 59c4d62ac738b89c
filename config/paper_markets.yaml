# The article's PriceFM comparison: all 38 regions at 15-minute steps, in three folds.
# Its days run on UTC+1, as the article's do, so it warns that summer's scores are too good.
# It downloads about 195 MB. docs/markets.md gives the run time.
markets:
  pricefm:
    prices: {pricefm: v4}
    models: [qdesn, paper]
    folds:
      - {validation: [2024-09-01, 2024-12-31], test: [2025-01-01, 2025-04-30]}
      - {validation: [2025-01-01, 2025-04-30], test: [2025-05-01, 2025-08-31]}
      - {validation: [2025-05-01, 2025-08-31], test: [2025-09-01, 2025-12-31]}
    # To score PriceFM's own predictions, or any others, on the same timestamps:
    # outside: {pricefm: {file: pricefm_forecasts.csv}}

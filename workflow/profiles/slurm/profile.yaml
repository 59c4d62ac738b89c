# snakemake --profile workflow/profiles/slurm, or qdesn run --slurm
#
# Each rule asks for its own memory and time, scaled to its data and settings, and for more on
# each retry. Downloads are local rules, so they stay on the submitting host. Add your site's
# settings on the command line: --default-resources slurm_partition=NAME slurm_account=NAME
executor: slurm
jobs: 200
retries: 2
latency-wait: 60
keep-going: true
local-cores: 2

# Most jobs take seconds, so they travel together: a group is one SLURM job of at most this many
# cores, and runs the rest of its members in turn.
cores: 4
groups:
  build_river_features: river_fit
  fit_river: river_fit
  forecast_river: river_results
  forecast_river_baselines: river_results
  score_river: river_results
  report_river: river_results
  build_market_features: market_fit
  fit_market: market_fit
  fit_market_paper_candidates: market_paper_fit
  fit_market_paper: market_paper_fit
  forecast_market: market_results
  score_market: market_results
  report_market: market_results
  fit_study_model: study_fit
  score_study: study_results
  report_study: study_results
group-components:
  market_fit: 4
  study_fit: 4

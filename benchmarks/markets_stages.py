"""What each stage of the price model is worth, by leaving it out.

DATA holds the published sets of prices, and NAMES chooses among them.
"""

from contextlib import nullcontext

from price_sets import TESTS, aql, forecast, market, share_in_band
from runner import Data, Names, chosen, run
from stages import MARKET


def main(data: Data, names: Names = None) -> None:
    for name in chosen(TESTS, names or ["DE", "quarters"]):
        settings = market(name, data)
        losses = {}
        for stage, left_out in ({"nothing": nullcontext()} | MARKET).items():
            with left_out:
                results = forecast(settings)
            losses[stage] = aql(results)
            change = losses[stage] / losses["nothing"] - 1
            covered = share_in_band(results["forecast"], results["observed"], "time")
            print(f"{name} without {stage}: AQL {losses[stage]:.3f}, {change:+.1%}; {covered:.3f}")
        prices_alone = settings["prices"] | {"columns": {"price": "price"}}
        loss = aql(forecast(settings | {"prices": prices_alone, "covariates": {}}))
        print(f"{name} from prices alone: AQL {loss:.3f}, {loss / losses['nothing'] - 1:+.1%}")


if __name__ == "__main__":
    run(main)

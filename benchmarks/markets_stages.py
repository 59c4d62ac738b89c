"""What each stage of the price model is worth, by leaving it out.

python benchmarks/markets_stages.py DATA [SET ...]
"""

import sys
from contextlib import nullcontext
from pathlib import Path

from price_sets import aql, market, run
from stages import MARKET


def main(data: Path, names: list[str]) -> None:
    for name in names:
        settings, losses = market(name, data), {}
        for stage, left_out in ({"nothing": nullcontext()} | MARKET).items():
            with left_out:
                losses[stage] = loss = aql(results := run(settings))
            low, high = (results["forecast"][:, k] for k in (0, -1))
            held = ((low <= results["observed"]) & (results["observed"] <= high)).mean()
            change = loss / losses["nothing"] - 1
            print(f"{name} without {stage}: AQL {loss:.3f}, {change:+.1%}; {held:.3f}", flush=True)
        alone = settings | {"prices": settings["prices"] | {"columns": {"price": "price"}}}
        print(f"{name} from prices alone: AQL {aql(run(alone | {'covariates': {}})):.3f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2:] or ["DE", "quarters"])

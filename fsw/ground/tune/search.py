"""The colony, with each of its points flown as a config."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import fmean

from drivers.errors import RigFailure
from drivers.runtime.record import Floats
from fsw.ground.campaign.dispersions import draw_run
from fsw.ground.runner import Failure, Runner, hung_after_s
from fsw.ground.tune.colony import bee_colony
from fsw.ground.tune.keys import as_toml, default_ranges, make_key
from fsw.ground.tune.scores import check_score
from hil_configs.errors import ConfigError, InputError
from hil_configs.loader import config_tables, make_config
from hil_configs.schema.config import Config

DEFAULT_SCORE = "mean_axis_error_deg"
MAX_FLIGHTS = 1_000_000
SCORE_RUN = "fsw.ground.tune.scores:score_run"


@dataclass
class Tuned:
    """The best candidate so far. `score_before` is that of the config as given; infinite if it fails."""

    values: dict[str, float]
    toml: str
    score: float
    score_before: float
    candidates: int
    refused: int  # candidates that could not be flown, or did not end well
    planned: int  # candidates in all; scouts add to it


def tune(
    config: Config,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    *,
    score: str | Mapping[str, float] = DEFAULT_SCORE,
    runs: int = 0,
    sources: int = 10,
    cycles: int = 20,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[Tuned], None] = lambda tuned: None,
) -> Tuned:
    """Do what `fsw tune` does. `score` is a name, or names with their weights.

    With `runs`, a candidate's score is its mean over that many runs of a campaign, the same for each.
    """
    weights = {score: 1.0} if isinstance(score, str) else dict(score)
    for name in weights:
        check_score(name)
    keys = [make_key(config, name, *ends) for name, ends in (ranges or default_ranges(config)).items()]
    planned = sources * (1 + 2 * cycles)
    if sources < 2 or min(cycles, runs, seed) < 0 or planned * max(runs, 1) > MAX_FLIGHTS:
        raise InputError(
            f"give --sources 2 or more, no negative --cycles, --runs or --seed, and {MAX_FLIGHTS:,} flights at most"
        )
    tables, draws = config_tables(config), [draw_run(config, seed, run + 1) for run in range(runs)] or [{}]
    failures: list[Failure] = []

    def scores(candidates: list[dict[str, float]]) -> list[float]:
        calls = [
            {"tables": tables, "overrides": draw | values, "weights": weights}
            for values in candidates
            for draw in draws
        ]
        results = dict(runner.each(SCORE_RUN, calls))
        failures[:] = [result for _, result in sorted(results.items()) if isinstance(result, Failure)]
        flown = [math.inf if isinstance(result, Failure) else result for _, result in sorted(results.items())]
        return [fmean(flown[start : start + len(draws)]) for start in range(0, len(flown), len(draws))]

    def costs(points: Floats) -> list[float]:
        candidates = [
            {key.name: key.value(float(share)) for key, share in zip(keys, point, strict=True)}
            for point in points
        ]
        found = scores(candidates)
        for values, cost in zip(candidates, found, strict=True):
            if cost < tuned.score:
                tuned.values, tuned.score = values, cost
                tuned.toml = as_toml(make_config(config, values), values)
        tuned.candidates += len(found)
        tuned.refused += sum(not cost < math.inf for cost in found)
        # Each phase has `sources` bees; whatever breaks that rhythm is a scout.
        tuned.planned = max(tuned.candidates, tuned.planned + len(found) % sources)
        progress(tuned)
        return found

    with Runner(workers, scheduler, hung_after_s(config)) as runner:
        tuned = Tuned({}, "", math.inf, scores([{}])[0], 0, 0, planned)
        bee_colony(costs, [0] * len(keys), [1] * len(keys), sources=sources, cycles=cycles, seed=seed)
    if not tuned.values:
        why = failures[0] if failures else Failure("the score is not a number")
        raise (ConfigError if why.bad_input else RigFailure)(
            f"no candidate flew well; the last: {why.reason}"
        )
    return tuned

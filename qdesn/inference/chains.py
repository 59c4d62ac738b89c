"""Running chains: their starts, seeds, threads and progress bar."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event, Lock

import numpy as np
from scipy.linalg.blas import dsymv

from qdesn.errors import QdesnError
from qdesn.inference import blas
from qdesn.inference.fitting import Group
from qdesn.inference.gaussian import Gaussian, prior_pull
from qdesn.inference.gibbs import Draws, State, Target, run_sweeps
from qdesn.inference.latents import initial_walk
from qdesn.inference.priors import Scales
from qdesn.inference.problem import Problem
from qdesn.inference.settings import MCMC

_SEGMENT_OPERATIONS = 2e9  # work between two looks at the progress bar and at Ctrl-C


def sample(problem: Problem, groups: list[Group], settings: MCMC, seed: int) -> list[Draws]:
    """Run each group's chains from draws of its variational fit. Threads do not affect results."""
    sweeps = settings.warmup + settings.draws * settings.thin
    rows, columns = problem.design.shape
    results = [_empty_draws(settings, len(group.levels), columns) for group in groups]
    tasks = [(g, chain) for g in range(len(groups)) for chain in range(settings.chains)]
    workers, stopped = min(blas.thread_count(), len(tasks)), Event()

    def run(g: int, chain: int, advance: Callable[[int], None]) -> None:
        group, rng = groups[g], np.random.default_rng([seed, g, chain])
        target, state = _target(problem, group), _start(rng, group, problem.counts.sum())
        draws = Draws(*(array[chain] for array in results[g]))
        cost = len(group.levels) * (rows + columns) * (columns**2 + 3000)
        segment = max(1, int(_SEGMENT_OPERATIONS / cost))
        for first in range(0, sweeps, segment):
            if stopped.is_set():
                return
            stop = min(first + segment, sweeps)
            run_sweeps(rng, target, state, first, stop, settings.warmup, settings.thin, draws)
            advance(stop - first)

    with (
        blas.one_thread() if workers > 1 else blas.threads_for(rows, columns),
        _progress(len(tasks) * sweeps) as advance,
        ThreadPoolExecutor(workers) as pool,
    ):
        try:
            for future in [pool.submit(run, *task, advance) for task in tasks]:
                future.result()
        except FloatingPointError:
            raise QdesnError(
                "the sampler overflowed. Rescale X and y, or use standardize=True."
            ) from None
        finally:
            stopped.set()
    return results


def _empty_draws(settings: MCMC, levels: int, columns: int) -> Draws:
    shape = (settings.chains, settings.draws, levels)
    return Draws(np.empty((*shape, columns)), np.empty(shape), np.empty(shape))


def _target(problem: Problem, group: Group) -> Target:
    laws = np.array([each.law for each in group.likelihoods])
    prior = group.prior
    X, y, counts = problem.design.matrix, np.tile(problem.y, (len(laws), 1)), problem.counts
    mean, grams = group.fit.mean, group.fit.grams
    linear = prior_pull(mean, prior.precision)
    linear += [dsymv(1.0, gram.T, block, lower=1) for gram, block in zip(grams, mean, strict=True)]
    linear[: -len(laws)] = 0  # a baseline has no rows
    ordered = group.order is not None
    return Target(X, y, counts, laws, prior.hierarchy, prior.shapes, ordered, grams, linear)


def _start(rng: np.random.Generator, group: Group, rows: float) -> State:
    """A draw from the variational fit, its coefficients twice as wide so that R-hat can tell."""
    mean = group.fit.mean
    noise = 2 * rng.standard_normal(mean.shape)
    gaussian = Gaussian(group.fit.grams, group.prior.precision)
    coefficients = mean + gaussian.solve(np.zeros_like(mean), noise)
    sigma, gamma, shift = np.hstack([each.draw(rng, 1) for each in group.likelihoods])
    intercepts = coefficients[-len(group.levels) :, 0]
    intercepts += shift
    if group.order is not None:
        intercepts.sort()
    walks = [
        initial_walk(each.law, sigma[q], gamma[q], rows) for q, each in enumerate(group.likelihoods)
    ]
    scales = Scales(*(array.copy() for array in group.prior.scales))
    return State(coefficients, sigma, gamma, np.array(walks), np.full(1, 0.5), scales)


@contextmanager
def _progress(total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts sweeps, on a bar if standard error is a terminal."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda sweeps: None
        return
    from tqdm import tqdm

    lock = Lock()
    with tqdm(total=total, desc="sampling", unit=" sweeps", leave=False) as bar:

        def advance(sweeps: int) -> None:
            with lock:
                bar.update(sweeps)

        yield advance

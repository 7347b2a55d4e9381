"""Running a simulation study."""

import inspect
import os
from collections.abc import Callable, Mapping
from contextlib import closing, nullcontext
from typing import Any

from recurrent._core.data.arguments import check_count, read_seed
from recurrent._core.inference.parallel import batches, run_batches
from recurrent.formulas import RecurrentError, borrowed_names, warn

from . import _checkpoint
from ._performance import Study, check_truth
from ._trials import WITNESSES, Design, Trial, agree

_LARGEST_BATCH = 20  # the most trials that a kill can cost each worker


def study(
    generate: Callable[..., Any],
    estimators: Mapping[str, Callable[[Any], Any]] | Callable[[Any], Any],
    *,
    n_sims: int = 1000,
    truth: Any = None,
    seed: int | None = None,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Study:
    """Run estimators on many simulated trials, and report their bias, standard errors, coverage and power.

    Parameters
    ----------
    generate
        Makes one trial's data from a numpy Generator, as `lambda rng: rc.simulate.trial(500, seed=rng)` does. A
        function with a `seed` argument, such as a `functools.partial` of a generator, is given it there.
    estimators
        By name, functions of the data. Each returns a fit, a test, a tidy frame, or `(estimate, std_error)`. One
        that raises, does not converge or has an infinite coefficient counts as a failure in that trial.
    n_sims
        The number of trials.
    truth
        The true value of each estimator's main term: its first coefficient after any intercept, or its difference
        between arms. Or a dict by term, or by estimator (of either form). Without it, every term is reported.
    seed
        The same seed gives the same numbers for any number of workers. By default, the checkpoint's or a fresh one.
    n_jobs
        Workers, as in joblib: -1 uses every core. A `joblib.parallel_config` chooses the backend.
    checkpoint
        A file that keeps every finished batch. The same call resumes from it, with a larger `n_sims` too. A second
        study is refused while one is writing to it.
    progress
        Show a bar once the run has lasted two seconds.
    """
    named = {"estimator": estimators} if callable(estimators) else estimators
    if not (callable(generate) and isinstance(named, Mapping) and named and all(map(callable, named.values()))):
        raise RecurrentError("study takes a function that generates data, and a dict of functions that analyse them.")
    named = {str(name): estimator for name, estimator in named.items()}
    n_sims, path = check_count(n_sims, "n_sims"), None if checkpoint is None else _checkpoint.as_path(checkpoint)
    check_truth(truth)
    own_seed, borrowed = read_seed(seed), {name: borrowed_names(estimator) for name, estimator in named.items()}
    with nullcontext() if path is None else _checkpoint.Writer(path) as file:
        seed = file.stored.seed if file and file.stored and seed is None else own_seed
        design = Design(generate, named, seed, _takes_seed(generate), borrowed)
        trials = _resume(file, design) if file else {}
        parts = batches(n_sims, _LARGEST_BATCH, done=trials.keys())
        if file and parts:
            file.writable()
        with closing(run_batches(design, parts, n_jobs=n_jobs, progress=progress, label="trials", total=n_sims)) as run:
            for _, batch in run:
                if file:
                    file.append(batch)
                trials |= {trial["number"]: trial for trial in batch}
    if (
        n_sims > 1
        and trials[0]["data"]
        and trials[0]["data"] == trials[1]["data"]
        and trials[0]["estimates"] == trials[1]["estimates"]
    ):
        warn("The first two trials are the same. Pass the generator's argument on, as in rc.simulate.trial(seed=rng).")
    result = Study([trials[number] for number in range(n_sims)], list(named), truth, design.seed)
    if len(result.failures):
        first = result.failures.iloc[0]
        warn(
            f"{len(result.failures):,} of {n_sims * len(named):,} analyses failed and are left out; see .failures. "
            f"The first: {first['estimator']} in trial {first['trial']}, {first['message']}"
        )
    return result


def load_study(checkpoint: str | os.PathLike[str], *, truth: Any = None) -> Study:
    """Report on the trials in a checkpoint, finished or not, without running anything. `truth` is as for `study`."""
    check_truth(truth)
    stored = _checkpoint.read(_checkpoint.as_path(checkpoint))
    if stored is None or not stored.trials:
        raise RecurrentError(f"There are no trials in a checkpoint at {checkpoint}.")
    return Study([stored.trials[number] for number in sorted(stored.trials)], stored.estimators, truth, stored.seed)


def _takes_seed(generate: Callable[..., Any]) -> bool:
    try:
        seed = inspect.signature(generate).parameters.get("seed")
    except ValueError:
        return False
    return seed is not None and seed.kind != seed.POSITIONAL_ONLY


def _resume(file: _checkpoint.Writer, design: Design) -> dict[int, Trial]:
    """The finished trials. A design is known by what it does, since code has no fingerprint that survives an edit."""
    path, stored = file.path, file.stored
    if stored is None:
        file.start(design.seed, list(design.estimators))
        return {}
    cause = None
    if stored.seed != design.seed:
        cause = f"its seed is {stored.seed}"
    elif stored.estimators != list(design.estimators):
        cause = f"its estimators are {stored.estimators}"
    elif not all(agree(stored.trials[number], design.trial(number)) for number in sorted(stored.trials)[:WITNESSES]):
        cause = "its first trials come out differently now, so the generator or an estimator has changed or is unseeded"
    if cause:
        raise RecurrentError(f"The checkpoint {path} is of another design: {cause}. Give another path, or delete it.")
    return stored.trials

"""What a user's learner is made of: pipelines, searches and ensembles, with their splitters, seeds and weights."""

import inspect
import sys
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

# Their estimators do nothing by a row's position that their settings do not show.
_KNOWN = {"sklearn", "sksurv", "lightgbm", "xgboost", "catboost"}


def _is_search(estimator: Any) -> bool:
    """Whether fitting leaves a `best_estimator_`, as with `GridSearchCV`."""
    grid = hasattr(estimator, "param_grid") or hasattr(estimator, "param_distributions")
    return grid and hasattr(estimator, "estimator") and bool(getattr(estimator, "refit", False))


def offers(estimator: Any, method: str) -> bool:
    """Whether it will have the method once it is fitted and `chosen`."""
    if hasattr(estimator, method):
        return True
    if hasattr(estimator, "steps"):
        return offers(estimator.steps[-1][1], method)
    if _is_search(estimator):
        return offers(estimator.estimator, method)
    # A stack hides its methods until it has made its default final estimator.
    return getattr(estimator, "final_estimator", False) is None and hasattr(type(estimator), method)


def chosen(fitted: Any) -> Any:
    """With a search replaced by its choice, since it passes on none but scikit-learn's own methods."""
    if hasattr(fitted, "steps") and (last := chosen(fitted.steps[-1][1])) is not fitted.steps[-1][1]:
        fitted.steps[-1] = (fitted.steps[-1][0], last)
    return chosen(fitted.best_estimator_) if _is_search(fitted) and hasattr(fitted, "best_estimator_") else fitted


def _settings(part: Any) -> dict[str, Any]:
    return dict(part.get_params(deep=False) if hasattr(part, "get_params") else getattr(part, "__dict__", {}))


def _within(value: Any) -> Iterator[Any]:
    """The estimators and splitters in a setting, such as a list of steps or a grid of candidates."""
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _within(item)
    elif (hasattr(value, "fit") or hasattr(value, "get_n_splits")) and not isinstance(value, type):
        yield value


def _parts(estimator: Any) -> list[Any]:
    """The estimator, and every estimator and splitter inside it."""
    parts = [estimator]
    for part in parts:
        parts += [inner for inner in _within(_settings(part)) if not any(inner is seen for seen in parts)]
    return parts


def _library(kind: Any) -> str:
    return str(getattr(kind, "__module__", "")).partition(".")[0]


def _shuffles(splitter: Any) -> bool:
    return hasattr(splitter, "random_state") and bool(getattr(splitter, "shuffle", True))


def seed_parts(estimator: Any, seed: int) -> None:
    """Give the seed to every part that has none. `set_params` alone reaches no splitter, nor a search's candidates."""
    for part in _parts(estimator):
        if hasattr(part, "get_params"):
            settings = part.get_params()
            if unseeded := [key for key, value in settings.items() if key.endswith("random_state") and value is None]:
                part.set_params(**dict.fromkeys(unseeded, seed))
        elif _settings(part).get("random_state", seed) is None and (hasattr(part, "fit") or _shuffles(part)):
            vars(part)["random_state"] = seed


def may_use_position(estimator: Any) -> bool:
    """Whether it may cut folds, take steps or break ties between neighbours in the order of its rows."""
    for part in _parts(estimator):
        if _library(type(part)) not in _KNOWN:
            return True
        settings = _settings(part)
        in_blocks = "cv" in settings and not (_shuffles(settings["cv"]) or settings.get("shuffle"))
        if in_blocks or settings.get("shuffle") is False or "n_neighbors" in settings:
            return True
    return False


def _names_weights(method: Any) -> bool:
    return "sample_weight" in inspect.signature(method).parameters


def open_to_weights(estimator: Any) -> Any:
    """Make a clone take `sample_weight` in `fit`. Returns the part of it that cannot, or None."""
    if hasattr(estimator, "steps"):
        # Where the user has turned scikit-learn's routing on, their own requests say where the weights go.
        routed = "sklearn" in sys.modules and sys.modules["sklearn"].get_config()["enable_metadata_routing"]
        if not (routed or _names_weights(estimator.fit)):
            estimator.__class__ = _weighted(estimator.__class__)
        return open_to_weights(estimator.steps[-1][1])
    members = [p for p in _within(_settings(estimator)) if offers(p, "predict") or offers(p, "predict_proba")]
    passes_on = any(p.kind == p.VAR_KEYWORD for p in inspect.signature(estimator.fit).parameters.values())
    ensemble = hasattr(estimator, "estimators")  # in older releases, voting and stacking name the weights too
    if _names_weights(estimator.fit) and not (ensemble and _library(estimator.fit) == "sklearn"):
        return None
    # Another library's **kwargs might swallow the weights in silence.
    if not (passes_on and members and _library(estimator.fit) == "sklearn"):
        return estimator
    return next((part for part in map(open_to_weights, members) if part is not None), None)


@cache
def _weighted(pipeline: Any) -> Any:
    """A pipeline that gives `sample_weight` to its last step. Searches and ensembles know weights by no other name."""

    def fit(self: Any, x: Any, y: Any = None, sample_weight: Any = None, **options: Any) -> Any:
        if sample_weight is not None:
            options[f"{self.steps[-1][0]}__sample_weight"] = sample_weight
        return pipeline.fit(self, x, y, **options)

    def score(self: Any, x: Any, y: Any = None, sample_weight: Any = None) -> Any:
        # scikit-survival's concordance takes no weights.
        return pipeline.score(self, x, y, sample_weight if _names_weights(self.steps[-1][1].score) else None)

    return type(pipeline.__name__, (pipeline,), {"fit": fit, "score": score})

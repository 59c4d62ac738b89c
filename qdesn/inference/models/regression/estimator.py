"""scikit-learn's estimator protocol, without depending on scikit-learn."""

import inspect
from typing import Any, Self

import numpy as np
from pydantic import ValidationError

from qdesn.errors import QdesnError
from qdesn.inference.models.regression.problem import checked
from qdesn.settings import Settings, explain


class Estimator:
    """A regressor whose parameters are its constructor's arguments, stored as they were given."""

    n_features_in_: int
    feature_names_in_: np.ndarray

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The arguments; with `deep`, also the options inside them, such as `prior__variance`."""
        names = list(inspect.signature(type(self).__init__).parameters)[1:]
        params = {name: getattr(self, name) for name in names}
        for name, value in list(params.items()):
            if deep and isinstance(value, Settings):
                params |= {f"{name}__{key}": option for key, option in value if key != "kind"}
        return params

    def set_params(self, **params: Any) -> Self:
        """Change arguments, or options inside them. They take effect at the next `fit`."""
        for path in sorted(params, key=lambda path: "__" in path):
            if path not in (known := self.get_params()):
                raise QdesnError(f"{path!r} is not a parameter. Choose from {', '.join(known)}.")
            name, _, option = path.partition("__")
            value = params[path]
            if option:
                try:
                    value = known[name].model_validate(dict(known[name]) | {option: value})
                except ValidationError as error:
                    raise QdesnError(f"{name}: {explain(error)}") from None
            setattr(self, name, value)
        return self

    def __repr__(self) -> str:
        defaults = inspect.signature(type(self).__init__).parameters
        changed = [
            f"{name}={value!r}"
            for name, value in self.get_params(deep=False).items()
            if repr(value) != repr(defaults[name].default)
        ]
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags, Tags, TargetTags

        return Tags("regressor", TargetTags(required=True), regressor_tags=RegressorTags())

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_features_in_")

    def _require_fit(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"this {type(self).__name__} is not fitted. Call fit(X, y) first.")

    def _remember_features(self, X: Any, count: int) -> None:
        self.n_features_in_ = count
        vars(self).pop("feature_names_in_", None)
        if (names := _column_names(X)) is not None:
            self.feature_names_in_ = np.array(names, dtype=object)

    def _checked_features(self, X: Any) -> np.ndarray:
        self._require_fit()
        array = checked(X, "X", 2)
        if array.shape[1] != self.n_features_in_:
            raise QdesnError(
                f"X has {array.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input. Pass the columns that it was fitted on."
            )
        fitted_names = getattr(self, "feature_names_in_", ())
        for given, fitted in zip(_column_names(X) or (), fitted_names, strict=False):
            if given != fitted:
                raise QdesnError(
                    f"X has the column {given!r} where the fit had {fitted!r}. "
                    "Pass the same columns in the same order."
                )
        return array


class NotFittedError(QdesnError, AttributeError):
    """A result was asked for before `fit`. As an AttributeError, it keeps `hasattr` working."""


def _column_names(X: Any) -> list[str] | None:
    names = list(getattr(X, "columns", ()))
    return names if names and all(isinstance(name, str) for name in names) else None

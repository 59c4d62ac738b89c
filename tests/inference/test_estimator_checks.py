"""`QuantileRegression` under scikit-learn's own checks of an estimator."""

from sklearn.utils.estimator_checks import check_estimator

from qdesn import QuantileRegression

EXCEPTIONS = {
    "check_estimators_unfitted": "the error is qdesn's: scikit-learn's class would need importing",
    "check_supervised_y_2d": "a y of one column is taken without scikit-learn's warning",
    "check_estimators_empty_data_messages": "an X without columns is valid: it fits the intercepts",
    "check_parameters_default_constructible": "priors and methods are objects, though frozen ones",
    "check_regressors_train": "predict gives (row, quantile), and score is a check loss, not R²",
    "check_sample_weight_equivalence_on_dense_data": "the fits agree to VB's tolerance, not 1e-7",
}


def test_the_listed_checks_fail_and_no_others():
    results = check_estimator(QuantileRegression(), on_fail=None, on_skip=None)
    failed = {
        each["check_name"]: each["exception"] for each in results if each["status"] == "failed"
    }
    assert failed.keys() == EXCEPTIONS.keys(), failed

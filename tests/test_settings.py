"""The settings classes that users call refuse bad options in the project's own words."""

import pytest

import qdesn
from qdesn import QdesnError


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (qdesn.Reservoir, {"units": 6000}, r"^Reservoir: units.* 6000$"),
        (qdesn.Reservoir, {"leak": (0.1, 0.2)}, "^Reservoir: leak needs one value"),
        (qdesn.Ridge, {"variance": -1}, "^Ridge: variance: .* got -1$"),
        (qdesn.Horseshoe, {"global_scale": 0}, "^Horseshoe: global_scale: "),
        (qdesn.VB, {"tolerence": 0.1}, "^VB: tolerence: unknown key"),
        (qdesn.MCMC, {"chains": 0}, "^MCMC: chains: "),
        (qdesn.GammaPrior, {"family": "other"}, "^GammaPrior: family: "),
    ],
)
def test_a_bad_option_is_named_with_its_class(kind, options, message):
    with pytest.raises(QdesnError, match=message):
        kind(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reservoir": {"units": 6000}}, r"^reservoir\.units\.0: "),
        ({"method": {"kind": "vb", "tolerance": -1}}, r"^method\.vb\.tolerance: "),
    ],
)
def test_a_bad_option_inside_other_settings_is_named_by_its_whole_key(options, message):
    with pytest.raises(QdesnError, match=message):
        qdesn.QDESN(1, **options)


def test_set_params_names_the_argument_that_holds_a_bad_option():
    regression = qdesn.QuantileRegression([0.5], prior=qdesn.Ridge())
    with pytest.raises(QdesnError, match=r"^prior: variance: "):
        regression.set_params(prior__variance=-1)

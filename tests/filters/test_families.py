"""Every family of `Changepoint` meets its contract. A new one is checked with no change here."""

import dataclasses
import inspect
import pkgutil
import subprocess
import sys

import numpy as np
import pytest
from numba.extending import is_jitted

import streamfilt as sf
from streamfilt.filters import families
from streamfilt.filters.families import FAMILIES, load_family
from streamfilt.filters.families.contract import KERNEL_MEMBERS, Kernel, Support
from tests.filters.outcomes import likelihood
from tests.twins import PRIORS


@pytest.fixture(params=FAMILIES)
def family(request):
    return load_family(request.param)


def test_every_module_is_registered_and_has_a_twin():
    modules = {module.name for module in pkgutil.iter_modules(families.__path__)} - {"contract"}
    assert modules == {load_family(name).name for name in FAMILIES} == set(PRIORS)


@pytest.mark.parametrize("name", [name for name in KERNEL_MEMBERS if name.islower()])
def test_kernel_functions_are_as_declared(family, name):
    function, declared = getattr(family.kernel, name), inspect.signature(getattr(Kernel, name))
    assert is_jitted(function) == (name != "fresh")
    after_self = list(declared.parameters.values())[1:]
    assert inspect.signature(function) == declared.replace(parameters=after_self)


def test_the_prior_and_the_rows_agree_with_the_kernel(family):
    kernel = family.kernel
    prior, shape = family.check_prior(family.unit_prior)
    assert shape is None
    assert set(family.signed) <= prior.keys()
    assert {*prior, *kernel.LEARNT} <= set(kernel.PRIOR.names)
    assert {type(kernel.NEEDS_SCALE), type(kernel.ANCHORED)} == {bool}
    for given in [prior] if family.adaptive else [prior, None]:
        fresh = kernel.fresh(family.prior_records(given, 1)[0][0])
        assert (len(fresh), fresh[0]) == (kernel.ROWS, 0.0)


def test_only_signed_entries_may_be_negative(family):
    for key in (*family.keys, *family.optional):
        prior = {**family.unit_prior, key: -1.0}
        if key in family.signed:
            family.check_prior(prior)
        else:
            with pytest.raises(ValueError, match=f"{key} must be positive"):
                family.check_prior(prior)


@pytest.mark.parametrize("dims", [1, 3])
def test_draws_are_values_that_the_family_takes(family, dims):
    prior = family.check_prior(family.unit_prior)[0]
    drawn = family.draw_segment(prior, 50, dims, np.random.default_rng(0))
    values, mean, precision = np.broadcast_arrays(*drawn)
    assert values.shape == (50, dims)
    assert not family.refuses(values).any()
    assert np.isfinite([values, mean, precision]).all()
    assert (precision > 0).all()


def test_the_m_step_improves_a_prior_on_the_familys_own_draws(family):
    truth = sf.Changepoint(family=family.name, hazard=0.02)
    ys = truth.simulate(1000, seed=0)["y"]
    wrong = {key: 5 * value for key, value in family.unit_prior.items()}
    start = sf.Changepoint(family=family.name, hazard=0.02, prior=wrong)
    assert likelihood(start.fit(ys, fixed="hazard", iterations=3), ys) > likelihood(start, ys)


def test_a_support_need_not_be_of_whole_numbers():
    family = dataclasses.replace(load_family("variance"), support=Support(-1.0, 1.0))
    family.check_values(np.array([-1.0, 0.5, np.nan, 1.0]))
    with pytest.raises(ValueError, match=r"takes numbers from -1 to 1, not 1\.5"):
        family.check_values(np.array([0.5, 1.5]))


def test_a_module_that_lacks_a_member_is_refused_by_name(family, monkeypatch):
    monkeypatch.delattr(family.kernel, "moments")
    with pytest.raises(TypeError, match=f"{family.name} must define moments"):
        dataclasses.replace(family)


def test_making_a_filter_loads_none_of_scipys_slow_parts():
    code = f"""
import sys, streamfilt as sf
[sf.Changepoint(family=name) for name in {FAMILIES}]
assert not {{"scipy.linalg", "scipy.optimize", "scipy.special", "scipy.stats"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)

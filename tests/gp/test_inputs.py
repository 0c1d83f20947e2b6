"""Every form of good data is read alike, and each kind of bad data has its message."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from astropy import units
from astropy.table import MaskedColumn
from astropy.utils.masked import Masked

import dense
import specgp as sgp
from problems import INTERPRETED

TERM = sgp.terms.RealTerm(a=1.0, c=0.5)
KERNEL = sgp.KronTerm(TERM, alpha=[1, 2])
T = np.array([3.0, 1, 2, 7, 5])
Y = np.array([[1.0, 2], [0, 1], [-1, 3], [2, 2], [0, -2]])
YERR = np.array([[1.0, 2], [1, 1], [2, 1], [3, 1], [1, 1]])


def expected(y):
    cells, seen = dense.cells(T, 2), ~np.isnan(y.ravel())
    K = dense.covariance(
        [(("RealTerm", dict(a=1, c=0.5)), "alpha", np.array([1, 2]))], cells, cells
    )
    return dense.log_likelihood(
        (K + np.diag(YERR.ravel() ** 2))[np.ix_(seen, seen)], y.ravel()[seen]
    )


FORMS = {
    "list": lambda x: x.tolist(),
    "integers": lambda x: x.astype(int),
    "float32": lambda x: x.astype("f4"),
    "big-endian": lambda x: x.astype(">f8"),
    "strided": lambda x: np.repeat(x, 2, axis=0)[::2],
    "fortran": np.asfortranarray,
    "unaligned": lambda x: np.frombuffer(b"\0" + x.tobytes(), offset=1).reshape(x.shape),
    "masked": np.ma.masked_array,
    "pandas": lambda x: pd.DataFrame(x) if x.ndim == 2 else pd.Series(x, index=range(9, 4, -1)),
    "percent": lambda x: 100 * x * units.percent,
    "xarray": xr.DataArray,
    "shared": pytensor.shared,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_forms_of_good_data(form):
    value = sgp.GP(KERNEL, form(T), yerr=form(YERR), mean=form(0 * Y)).log_likelihood(form(Y))
    value = value.eval(mode=INTERPRETED) if form is pytensor.shared else value
    assert value == pytest.approx(expected(Y), 1e-12)


HOLE = np.eye(5, 2, dtype=bool)


@pytest.mark.parametrize(
    "y",
    [
        np.ma.masked_array(Y.astype(int), HOLE),
        Masked(Y, HOLE),
        MaskedColumn(Y, mask=HOLE),
        list(np.ma.masked_array(Y, HOLE)),
        pd.DataFrame(Y).astype("Float64").mask(HOLE),
        np.where(HOLE, None, Y).tolist(),
    ],
)
def test_forms_of_missing_cells(y):
    found = sgp.GP(KERNEL, T, yerr=YERR).log_likelihood(y)
    assert found == pytest.approx(expected(np.where(HOLE, np.nan, Y)), 1e-12)


def gp(**options):
    return sgp.GP(**dict(kernel=KERNEL, t=T, yerr=YERR) | options)


BAD = {
    r"t must be one-dimensional": lambda: gp(t=T[:, None]),
    r"t holds NaN.*index 1": lambda: gp(t=[0, np.nan, 2, 3, 4]),
    r"t holds NaN, masked or infinite": lambda: gp(t=[0, 1, 2, 3, np.inf]),
    r"t is float32.*subtract an offset": lambda: gp(t=(2460000 + T / 100).astype("f4")),
    r"t is float32, which rounds": lambda: gp(t=pytensor.shared((60000 + T / 100).astype("f4"))),
    r"t is ragged.*band=": lambda: gp(t=[T, T[:3]]),
    r"y is ragged": lambda: gp().log_likelihood([T, T[:3]]),
    r"band is ragged": lambda: gp(yerr=1, band=[[0, 0], [1, 1, 1]]),
    r"t is empty": lambda: gp(t=[], yerr=1),
    r"t must hold real numbers.*datetime": lambda: gp(t=T.astype("datetime64[D]")),
    r"yerr.*transposed.*yerr\.T": lambda: gp(yerr=YERR.T),
    r"mean.*pass mean\[:, None\]": lambda: gp(mean=T),
    r"mean must be.*N = 5 and M = 2.*\(5,\)": lambda: gp(mean=2 * pytensor.shared(T)),
    r"yerr must not be negative": lambda: gp(yerr=-YERR),
    r"diag must not be negative or infinite": lambda: gp(yerr=None, diag=np.inf),
    r"exactly one of yerr and diag": lambda: gp(diag=1.0),
    r"unexpected keyword argument 'y_err'": lambda: gp(y_err=1.0),
    r"unexpected keyword argument 'omega'": lambda: sgp.terms.SHOTerm(S0=1, omega=1, Q=1),
    r"y must be \(N, M\).*transposed": lambda: gp().log_likelihood(Y.T),
    r"y must be \(N, M\).*\(10,\)": lambda: gp().log_likelihood(Y.ravel()),
    r"y holds an infinite value": lambda: gp().log_likelihood(np.where(HOLE, np.inf, Y)),
    r"NaN where y has data, first in row 0": lambda: gp(yerr=np.where(HOLE, np.nan, 1)).loo(Y),
    r"mean is NaN or infinite": lambda: gp(mean=np.nan).whiten(Y),
    r"must all miss the same cells": lambda: gp().whiten([Y, np.where(HOLE, np.nan, Y)]),
    r"band must hold whole numbers from 0 to 1": lambda: gp(yerr=1, band=[0, 1, 2, 0, 0]),
    r"band must hold whole.*0\.5": lambda: gp(yerr=1, band=[0, 1, 0.5, 0, 0]),
    r"band must hold integers, not names": lambda: gp(yerr=1, band=list("grgrg")),
    r"band must have one entry for each time": lambda: gp(yerr=1, band=[0, 1]),
    r"yerr must be a scalar, \(N,\) or \(N, 1\)": lambda: gp(yerr=[1, 2], band=[0, 1, 1, 0, 0]),
    r"1-D for a bare term": lambda: gp(kernel=TERM, yerr=1).log_likelihood(Y),
    r"Expected a term": lambda: gp(kernel="SHO"),
    r"exactly one of alpha, beta and R": lambda: sgp.KronTerm(TERM),
    r"alpha must have shape": lambda: sgp.KronTerm(TERM, alpha=1.0),
    r"R must have shape \(M, M\).*use alpha=": lambda: sgp.KronTerm(TERM, R=[1, 2]),
    r"R must be symmetric": lambda: sgp.KronTerm(TERM, R=[[1, 0], [0.5, 1]]),
    r"different numbers of bands": lambda: KERNEL + sgp.KronTerm(TERM, alpha=[1, 2, 3]),
    r"Wrap it first": lambda: TERM + KERNEL,
    r"exactly one of S0 and sigma": lambda: sgp.terms.SHOTerm(S0=1, sigma=1, w0=1, Q=1),
    r"a must be a scalar.*alpha or R": lambda: sgp.terms.RealTerm(a=[1, 2], c=1),
    r"size must be None, a count": lambda: gp().sample(2.5),
    r"t is in d, and specgp does not convert units": lambda: gp(t=T * units.day),
    r"t must hold real numbers.*UTC": lambda: gp(t=pd.Series(pd.to_datetime(T, utc=True))),
    r"a batch must all miss": lambda: (
        gp().whiten(pt.as_tensor(np.array([Y, np.where(HOLE, np.nan, Y)]))).eval(mode=INTERPRETED)
    ),
    r"not both": lambda: gp().predict(Y, return_var=True, return_cov=True),
    r"inside a `with pm\.Model": lambda: gp().marginal("y", observed=Y),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_data(message):
    with pytest.raises((ValueError, TypeError), match=message):
        BAD[message]()


def test_shapes_that_come_from_dims_are_checked_when_the_model_is_built():
    with pm.Model(coords={"time": T, "band": ["g", "r"]}):
        kernel = sgp.KronTerm(TERM, alpha=pm.Normal("alpha", dims="band"))
        with pytest.raises(ValueError, match="transposed"):
            gp(kernel=kernel).marginal("y", observed=Y.T)
        with pytest.raises(ValueError, match=r"M = 2.*\(5, 3\)"):
            gp(kernel=kernel, yerr=np.ones((5, 3)))
        with pytest.raises(ValueError, match="Time comes first"):
            gp(kernel=kernel).marginal("y", observed=Y, dims=("band", "time"))


def test_marginal_refuses_what_pymc_would_spoil():
    with pm.Model() as model:
        model.add_coord("two", length=2)
        with pytest.raises(ValueError, match="'two' has 2 values"):
            gp().marginal("y", observed=Y, dims=("two", "band"))
        with (
            pytensor.config.change_flags(floatX="float32"),
            pytest.raises(ValueError, match="floatX"),
        ):
            gp().marginal("y", observed=Y)


def test_a_column_of_data_under_a_flat_prior():
    with pm.Model() as model:
        gp(mean=pm.Flat("slope") * pm.Data("x", T[:, None])).marginal("y", observed=Y)
    found = model.compile_dlogp(mode=INTERPRETED)({"slope": 0.0})
    assert found[0] == pytest.approx((gp().apply_inverse(Y) * T[:, None]).sum())


def test_shapes_that_show_only_at_run_time_are_checked_then():
    alpha, mean = pt.dvector(), pt.dmatrix()
    value = gp(kernel=sgp.KronTerm(TERM, alpha=alpha)).log_likelihood(Y)
    with pytest.raises(ValueError, match="do not agree"):
        value.eval({alpha: np.ones(3)}, mode=INTERPRETED)
    with pytest.raises((AssertionError, ValueError), match=r"(?i)shape"):
        pytensor.grad(gp(mean=mean).log_likelihood(Y), mean).eval(
            {mean: Y[:, :1]}, mode=INTERPRETED
        )

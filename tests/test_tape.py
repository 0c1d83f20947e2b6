"""The back end that compiles nothing, against NumPy and PyTensor's own Python back end."""

import pickle

import numpy as np
import pymc as pm
import pytensor
import pytensor.sparse
import pytensor.tensor as pt
import pytest
from pytensor.raise_op import Assert
from scipy import sparse, special

import specgp as sgp
from specgp._core.binding import RefusedError, Routine, run_into
from specgp._core.routines import ELEMENTWISE
from specgp._ops import tape_linker
from specgp._ops.patterns import PLAIN
from specgp._ops.tape import SMALL, Tape
from specgp._ops.tape_linker import UnknownShapeError, taping

AWKWARD = np.array([0, 1, -1, 0.3, -2.5, 800, -800, 1e-320, np.inf, -np.inf, np.nan])
OTHERS = {
    "where": (np.where, 3),
    "expit": (special.expit, 1),
    "softplus": (lambda x: -special.log_expit(-x), 1),
}


@pytest.mark.parametrize("repeats", [1, SMALL], ids=["core", "numpy"])
@pytest.mark.parametrize("name", ELEMENTWISE)
def test_each_operation_means_what_it_does_in_numpy(name, repeats, instruction_set):
    function, count = OTHERS.get(name) or (getattr(np, name), getattr(np, name).nin)
    values = [np.repeat(AWKWARD, repeats)[:, None], AWKWARD, AWKWARD[::-1]][:count]
    tape = Tape(1000)
    with np.errstate(all="ignore"):
        expected = function(*values)
        tape.apply(name, out := tape.allocate(expected.shape), *map(tape.constant, values))
        (step,) = tape.finish()
        step()
    assert (step.func is run_into) == (repeats == 1)
    np.testing.assert_allclose(out, expected, rtol=1e-14, atol=1e-300)


@pytest.mark.parametrize(("offset", "stride"), [(-1, 1), (2, 1), (1, -1), (0, 2)])
def test_the_core_stays_inside_the_workspace(offset, stride):
    program = np.array([[0, 1, 3, offset, 0, stride] + [0] * 9], dtype=float)
    with pytest.raises(RefusedError):
        run_into(Routine("elementwise", (), ()), (program,), (np.zeros(4),))


def transit_likelihood(x, v):
    t = np.linspace(-1, 1, x.type.shape[0])
    mean = sgp.transit.limb_darkened(t, period=9, t0=0, ror=v / 9, b=0.1, duration=1, u1=v, u2=0)
    kernel = sgp.KronTerm(sgp.terms.RealTerm(a=v[0], c=v[1]), alpha=v[::-1])
    return sgp.GP(kernel, t, yerr=v, mean=mean).log_likelihood(x[::-1])


GRAPHS = {
    "long sums and products": lambda x, v: v[0] * x * v * x[:, :1] * x + v + 2 + x[0, 0] + x,
    "reductions": lambda x, v: x.sum(0) * x.sum(1)[:, None] / x.sum() + x.max(0) + v.prod(),
    "views": lambda x, v: x[::-2, 1:].T[:, 1] + x.T.ravel()[3] + x[:1].squeeze(0)[-1] * v[2],
    "three axes": lambda x, v: (x[:, :, None] * v).dimshuffle(2, "x", 0, 1).sum(axis=(0, 3)),
    "products": lambda x, v: pt.dot(x.T, x) @ v + pt.dot(v, v) + pt.dot(x, v)[0],
    "joins": lambda x, v: pt.concatenate([x, x[:, :0], 2 * x[:, :1]], 1) + pt.stack([*v, 1.0]),
    "changed slices": lambda x, v: x[1:3].set(v)[:, -1].inc(x[0, 0]) + x,
    "logic": lambda x, v: pt.switch((x > 0.5) & (v <= 0.7).all(), x, -v) + pt.eq(x, x[0]).sum(0),
    "whole numbers": lambda x, v: x * ((10 * v).astype("int8") // 3 + (v > 0.5)),
    "no shortcut": lambda x, v: pt.gammaln(x[[2, 0, 2]]).cumsum(0) + pt.linalg.inv(v + np.eye(3)),
    "filled": lambda x, v: pt.broadcast_to(v, x.shape).T.reshape((-1,)),
    "scalars": lambda x, v: Assert()(x[v.argmax()] * v, (x > 0).all()),
    "the core": transit_likelihood,
}


def link(inputs, outputs, rewrite=True):
    with taping(rewrite=rewrite) as mode:
        return pytensor.function(inputs, outputs, mode=mode)


@pytest.mark.parametrize(("rows", "rewrite"), [(5, True), (5, False), (SMALL // 2, False)])
@pytest.mark.parametrize("name", GRAPHS)
def test_values_and_gradients_match_the_python_back_end(name, rows, rewrite):
    inputs = [pt.tensor(shape=(rows, 3)), pt.tensor(shape=(3,))]
    value = GRAPHS[name](*inputs)
    outputs = [value, *pytensor.grad((value**2).sum() + inputs[0].sum(), inputs)]
    taped = link(inputs, outputs, rewrite)
    plain, rng = pytensor.function(inputs, outputs, mode=PLAIN), np.random.default_rng(0)
    points = [[rng.uniform(0.1, 0.9, x.type.shape) for x in inputs] for _ in range(2)]
    results = [taped(*point) for point in points]  # a later call must not change an earlier result
    for point, result in zip(points, results, strict=True):
        for actual, expected in zip(result, plain(*point), strict=True):
            np.testing.assert_allclose(actual, expected, rtol=1e-9, strict=True)


def test_a_function_follows_its_data_and_can_be_pickled():
    data, x = pytensor.shared(np.ones(2), shape=(2,)), pt.dscalar()
    function = link([x], (x * data).sum())
    assert [function(1.0), function(2.0)] == [2, 4]
    data.set_value(np.array([3.0, 4.0]))
    assert function(2.0) == 14
    assert pickle.loads(pickle.dumps(function))(3.0) == 21


def test_shapes_follow_the_data_and_the_arguments():
    data, count, x = pytensor.shared(np.ones(2)), pytensor.shared(2), pt.dvector()
    function = link([x], pt.outer(x, data).sum(0) + pt.alloc(x[0], count).sum() / x.shape[0])
    assert list(function([1.0])) == [3, 3]
    assert list(function([1.0, 2.0])) == [4, 4]
    data.set_value(np.arange(3.0))
    assert list(function([1.0, 2.0])) == [1, 4, 7]
    count.set_value(4)
    assert list(pickle.loads(pickle.dumps(function))([1.0, 2.0])) == [2, 5, 8]
    assert list(function([1.0, 2.0])) == [2, 5, 8]


def test_only_a_static_length_of_one_is_broadcast():
    x = pt.dvector()  # the gradient of any other would lack a sum
    with pytest.raises(ValueError, match="Runtime broadcasting"):
        link([x], x * pytensor.shared(np.ones(2)))([1.0])


def test_a_sum_may_have_one_term_or_dozens():
    x = pt.dvector()
    with taping(rewrite=True) as mode:
        sums = [pt.add(x), pt.mul(x), pt.add(*[x] * 40)]
        function = pytensor.function([x], sums, mode=mode.clone(optimizer=None))
    np.testing.assert_array_equal([function([2.0]) for _ in range(2)], [[[2], [2], [80]]] * 2)


def test_a_model_needs_no_static_shapes():
    with pm.Model(coords={"band": ["g", "r"]}) as model:
        level = pm.Uniform("level", dims="band")[pm.Data("index", [0, 1, 1])]
        pm.Normal("y", level * pm.Data("x", [1.0, 2, 3]), observed=pm.Data("seen", [0.0, 1, 2]))
    options = {"ravel_inputs": True, "initial_point": {"level_interval__": np.zeros(2)}}
    with taping(rewrite=True) as mode:
        functions = [model.logp_dlogp_function(mode=m, **options) for m in (mode, PLAIN)]
    taped, plain = (np.hstack(f([np.array([0.3, -1])], extra_vars={})) for f in functions)
    np.testing.assert_allclose(taped, plain)


def test_a_constant_may_be_sparse():
    x, matrix = pt.tensor(shape=(2, 1)), sparse.csr_matrix([[0, 2.0], [3, 0]])
    product = pytensor.sparse.structured_dot(pytensor.sparse.as_sparse_variable(matrix), x)
    with taping(rewrite=True) as mode:
        function = pytensor.function(
            [], product, givens={x: pytensor.shared(np.ones((2, 1)))}, mode=mode
        )
    assert function().tolist() == [[2], [3]]


REFUSED = {
    "a mask": lambda x: x[x > 0].sum(),
    "a length": lambda x: pt.alloc(x[0], x.argmax()),
    "a range": lambda x: pt.arange(x[0]),
    "a branch": lambda x: pytensor.ifelse(x[0] > 0, x, -x),
    "nanoseconds": lambda x: x * (pytensor.shared(np.int64(2**60 + 1)) - 2**60),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_the_tape_cannot_run_is_refused(name):
    x = pt.tensor(shape=(3,))
    with pytest.raises(UnknownShapeError):
        link([x], REFUSED[name](x))


@pytest.mark.parametrize("name", REFUSED)
def test_what_the_tape_refuses_runs_elsewhere(name):
    x, value = pt.tensor(shape=(3,)), np.array([2.0, -1.0, 3.0])
    (actual,) = tape_linker.link([x], [REFUSED[name](x)], rewrite=True)(value)
    np.testing.assert_array_equal(actual, REFUSED[name](x).eval({x: value}, mode=PLAIN))

"""Checks on four CPU devices. The number of devices is fixed at start-up, hence a script."""

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import fdrx
from support.data import mixture
from support.jax_calls import CALLS, MATRIX_CALLS


def check(function, name, mesh):
    rows = NamedSharding(mesh, PartitionSpec("rows"))
    p, alpha = mixture((8, 600)), np.linspace(0.05, 0.2, 8)
    arguments = jax.device_put((p, alpha), rows)
    compiled = jax.jit(function).lower(*arguments).compile()
    assert not [
        op for op in ("all-gather", "all-to-all", "callback") if op in compiled.as_text()
    ], name
    for got, wanted in zip(
        *map(jax.tree.leaves, (compiled(*arguments), CALLS[name](p, alpha))), strict=True
    ):
        assert got.sharding.is_equivalent_to(rows, got.ndim), (name, got.sharding)
        np.testing.assert_allclose(got, wanted, rtol=1e-9, atol=1e-12, err_msg=name)
    return arguments


def check_the_default_mesh():
    """Its axes are Explicit, on which JAX refuses much that it would otherwise work out."""
    mesh = jax.make_mesh((4,), ("rows",))
    p, alpha = mixture((8, 120)), np.linspace(0.05, 0.2, 8)
    arguments = jax.device_put((p, alpha), NamedSharding(mesh, PartitionSpec("rows")))
    one_by_one = {"own": lambda p, a: fdrx.reject(p, a, lambda p, alpha: p < alpha)}
    for name, call in (CALLS | MATRIX_CALLS | one_by_one).items():
        results = (jax.jit(call) if name == "permutation_test" else call)(*arguments)
        for got, wanted in zip(*map(jax.tree.leaves, (results, call(p, alpha))), strict=True):
            np.testing.assert_allclose(got, wanted, rtol=1e-9, atol=1e-12, err_msg=name)
            assert got.sharding.spec[0] == "rows", name
    across_devices = fdrx.adjust(arguments[0], axis=None)
    np.testing.assert_allclose(across_devices, fdrx.adjust(p, axis=None), rtol=1e-9)
    empty = jax.device_put(p[:, :0], arguments[0].sharding)
    assert fdrx.adjust(empty).shape == jax.jit(fdrx.adjust)(empty).shape == (8, 0)
    print("make_mesh")


def check_side_data(mesh):
    """Each device keeps its own rows of what is marked, and draws their random numbers."""

    def method(p, alpha, rows, held, scale, random):
        return p * rows[..., 1] * held[..., :1] * scale[0, 1] * random.uniform(1)

    def call(p, rows, held):
        side = {"rows": fdrx.per_test(rows), "held": fdrx.per_family(held)}
        side["scale"] = fdrx.shared(np.full((2, 2), 0.5))
        return fdrx.adjust(p, fdrx.methods.Custom(method, True), alpha=0.1, side=side, seed=1)

    given = mixture((8, 60)), mixture((8, 60, 2)), mixture((8, 5))
    arguments = jax.device_put(given, NamedSharding(mesh, PartitionSpec("rows")))
    assert "all-gather" not in jax.jit(call).lower(*arguments).compile().as_text()
    np.testing.assert_allclose(got := call(*arguments), call(*given), rtol=1e-9)
    assert got.sharding.spec[0] == "rows"


def main():
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", 4)
    jax.config.update("jax_enable_x64", True)
    for kind in (AxisType.Auto, AxisType.Explicit):
        mesh = jax.make_mesh((4,), ("rows",), axis_types=(kind,))
        # An Auto mesh is the one that can gather in silence.
        for name, call in list(CALLS.items())[:: 1 if kind is AxisType.Auto else 5]:
            p, _ = check(call, name, mesh)
        assert fdrx.adjust(p).sharding.is_equivalent_to(p.sharding, 2)
        with jax.set_mesh(mesh):
            assert fdrx.reject(p, weights=np.ones(600)).rejected.sharding.is_equivalent_to(
                p.sharding, 2
            )
        check_side_data(mesh)
        print(kind.name)

    check_the_default_mesh()

    spec = PartitionSpec("rows")
    for name, call in CALLS.items():
        check(jax.shard_map(call, mesh=mesh, in_specs=spec, out_specs=spec), name, mesh)
    assert jax.shard_map(fdrx.adjust, mesh=mesh, in_specs=spec, out_specs=spec)(p).shape == p.shape
    alone = jax.jit(fdrx.adjust).lower(jax.numpy.asarray(mixture((8, 600))))
    assert "callback" in alone.as_text()  # Input on one device still gets the host's kernels.
    print("shard_map")

    from fdrx_backends import runner_named

    def which_device(backend, plan, arrays):
        return (arrays["ids"] * 0 + jax.lax.axis_index("ids"),)

    (devices,) = runner_named("jax").replicator(which_device, None)(np.zeros(2), range(64))
    assert set(devices.tolist()) == {0, 1, 2, 3}
    grid = fdrx.models.Grid((3, 3), 2)
    models = [
        fdrx.models.Beta(600, 0.8, 0.5, 9),
        fdrx.models.Gaussian(9, 0.5, dependence=grid, shuffle=True),
    ]
    on_jax, on_numpy = (
        fdrx.simulate(models, ["bky", "holm"], replicates=37, backend=x).records()
        for x in ("jax", "numpy")
    )
    assert [(r["fdr"], r["power"]) for r in on_jax] == [(r["fdr"], r["power"]) for r in on_numpy]
    coin = fdrx.methods.Custom(lambda p, alpha, random: p * random.uniform(1) < alpha, True)
    design = {"model": models[1], "methods": coin, "metrics": {"each": lambda r, e: r}}
    parts = (
        fdrx.simulate(**design, replicates=9, first_replicate=first, backend="jax", chunk_size=size)
        for first, size in ((0, None), (9, 2))
    )
    wanted = fdrx.simulate(**design, replicates=18).records()[0]["each"]
    np.testing.assert_array_equal(fdrx.Study.merge(parts).records()[0]["each"], wanted)
    for callbacks in (True, False):  # Without them, the devices add up the totals.
        fdrx.set_host_callbacks(callbacks)
        with jax.set_mesh(jax.make_mesh((2, 2), ("a", "b"))):
            study = fdrx.simulate(models[0], "bky", replicates=37, backend="jax")
        assert study.records()[0]["fdr"] == on_numpy[0]["fdr"]
    print("simulate")


if __name__ == "__main__":
    main()

"""Random problems, and the dense matrices of the explicit schemes' steps, built from their formulas."""

from dataclasses import replace

import numpy as np
import scipy.linalg

import wavehmm as wh


def random_problem(random, quadrature="gauss"):
    """Three zones with a laminate each, whose stiffness and damping are unrelated."""
    d, model = random.choice([1, 1, 2]), random.choice(["classical", "memory"])

    def zoned(values):
        first, second = np.sort(random.uniform(0, 1, 2))
        return f"where(x1 < {first}, {values[0]}, where(x1 < {second}, {values[1]}, {values[2]}))"

    a = 10 ** random.uniform(-1.5, 1.5, (2, 3))
    beta = 10 ** random.uniform(-4, 0) * 10 ** random.uniform(-1, 1, (2, 3))
    beta *= [0, 1, random.integers(2, size=3), random.integers(2, size=(2, 3))][random.integers(4)]
    sides = [wh.Boundary(dirichlet=0), wh.Boundary(neumann=0), wh.Boundary(absorbing=True)]
    degree = random.integers(1, 3)
    elements = [random.integers(4, 24)] if d == 1 else random.integers(2, 7 - 2 * degree + 1, 2)
    return wh.Problem(
        domain=wh.Box(lower=[0] * d, upper=[1] * d, elements=elements, degree=degree, quadrature=quadrature),
        material=wh.Material(
            a=f"where(y1 < 0.5, {zoned(a[0])}, {zoned(a[1])})",
            beta=f"where(y1 < 0.5, {zoned(beta[0])}, {zoned(beta[1])})"
            if model == "memory"
            else zoned(beta[0]),
            model=model,
        ),
        unit_cell=wh.UnitCell(resolution=2),
        boundary={name: sides[random.integers(3)] for name in ("left", "right")},
    )


class Dense:
    """M u″ + B u′ + A u + Wᵀ q = 0 and q′ + λ q = W u′, on the free unknowns."""

    def __init__(self, discretization):
        system, coefficients = discretization.system, discretization.coefficients
        size = system.mass.getSize()[0]
        free = np.setdiff1d(np.arange(size), system.fixed)
        self.mass, self.stiffness, self.damping = (
            np.zeros((len(free),) * 2) if each is None else entries(each)[np.ix_(free, free)]
            for each in (system.mass, system.stiffness, system.damping)
        )
        # Modes of one rate, wherever they are, act through one matrix, and W is its root.
        rates, couplings = [], [np.zeros((0, len(free)))]
        gradients, weights = gradients_at_points(discretization)
        for rate in np.unique(coefficients.rates):
            strengths = (coefficients.weights * (coefficients.rates == rate)[..., None])[coefficients.index]
            rows = np.einsum("p,pka,pan->pkn", np.sqrt(weights), strengths, gradients[..., free])
            _, values, vectors = np.linalg.svd(rows.reshape(-1, len(free)), full_matrices=False)
            kept = values > 1e-10 * values[0]
            couplings.append(values[kept, None] * vectors[kept])
            rates += [rate] * kept.sum()
        self.rates, self.coupling = np.array(rates), np.vstack(couplings)

    def midpoint_step(self, tau):
        n = len(self.mass)
        u, v, q = np.split(np.eye(2 * n + len(self.rates)), [n, 2 * n])

        def half_q(v):
            return (q + tau / 2 * self.coupling @ v) / (1 + tau / 2 * self.rates[:, None])

        def acceleration(u, v):
            force = self.stiffness @ u + self.damping @ v + self.coupling.T @ half_q(v)
            return -np.linalg.solve(self.mass, force)

        half = v + tau / 2 * acceleration(u, v)
        return np.vstack(
            [u + tau * half, v + tau * acceleration(u + tau / 2 * v, half), 2 * half_q(half) - q]
        )

    def explicit4_step(self, tau):
        n = len(self.mass)
        u, v, q = np.split(np.eye(2 * n + len(self.rates)), [n, 2 * n])

        def modes(h, last_u, last_v):
            """Driven by the parabola through v and last_v that leads to last_u."""
            mean = (last_u - u) / h
            derivatives = [v, 6 * mean - 4 * v - 2 * last_v, 6 * (v + last_v - 2 * mean)]
            chains = np.tile(np.eye(4, k=1), (len(self.rates), 1, 1))
            chains[:, 0, 0] = -h * self.rates
            decay, *gains = scipy.linalg.expm(chains)[:, 0].T[..., None]
            return decay * q + h * sum(
                a * (self.coupling @ b) for a, b in zip(gains, derivatives, strict=True)
            )

        def acceleration(h, u, v):
            force = self.stiffness @ u + self.damping @ v + self.coupling.T @ (modes(h, u, v) if h else q)
            return -np.linalg.solve(self.mass, force)

        k1 = acceleration(0, u, v)
        half = u + tau / 2 * v + tau**2 / 12 * k1
        k2 = acceleration(tau / 2, half, v + tau / 2 * k1)
        k3 = acceleration(tau / 2, half + tau**2 / 24 * k2, v + tau / 4 * (k1 + k2))
        last_u = u + tau * v + tau**2 / 6 * (k1 + 2 * k3)
        last_v = v + tau / 6 * (k1 + 4 * k3 + acceleration(tau, last_u, v + tau * (2 * k3 - k2)))
        return np.vstack([last_u, last_v, modes(tau, last_u, last_v)])

    def doublings(self, tau, duration, scheme="explicit-midpoint"):
        step = self.explicit4_step(tau) if scheme == "explicit4" else self.midpoint_step(tau)
        return np.log2(np.abs(scipy.linalg.eigvals(step)).max()) * max(duration / tau, 1)


def entries(matrix):
    """Also of one that is not stored."""
    x, y = matrix.createVecs()
    columns = []
    for unit in np.eye(x.getSize()):
        x.array[:] = unit
        matrix.mult(x, y)
        columns.append(y.array.copy())
    return np.transpose(columns)


def gradients_at_points(discretization):
    space, quadrature = discretization.space, discretization.quadrature
    mesh = space.mesh
    table = space.element.basix_element.tabulate(1, quadrature.rule.points)[1:, :, :, 0]
    spacing = 1 / np.array(discretization.problem.domain.elements)
    gradients = np.zeros((*quadrature.shape, mesh.topology.dim, space.dofmap.index_map.size_local))
    for element, dofs in enumerate(space.dofmap.list):
        corners = mesh.geometry.x[mesh.geometry.dofmaps[0][element], : len(spacing)]
        jacobian = corners[[1, 2][: len(spacing)]] - corners[0]
        gradients[element][..., dofs] = np.einsum("ab,bpn->pan", np.linalg.inv(jacobian), table)
    return gradients.reshape(-1, *gradients.shape[2:]), quadrature.weights.ravel()


def near_all_limits(random):
    """Each quadrature point gets coefficients of its own, of the sizes that make a step hardest."""
    n = random.integers(3, 12)
    discretization = wh.Discretization(
        wh.Problem(
            domain=wh.Box(lower=[0], upper=[1], elements=n),
            material=wh.Material(a="where(y1 < 0.5, 1, 4)*(1 + x1)", beta=1, model="memory"),
            unit_cell=wh.UnitCell(resolution=2),
            boundary={"left": wh.Boundary(neumann=0)},
        )
    )
    rates, weights = discretization.coefficients.rates[:, 0], discretization.coefficients.weights[:, 0, 0]
    spread, assembled = random.choice([0, 0.5, 1.5]), discretization.system.memory.args[1].stiffness

    def near_one():
        return 10 ** (random.uniform(-1, 1) + spread * random.uniform(-1, 1, len(rates)))

    def patches():
        return random.random(len(rates)) < random.choice([0.3, 0.7, 1.1])

    rates[:] = n * near_one() * 10 ** random.uniform(-1.5, 1.5)
    weights[:] = np.sqrt(near_one() * np.maximum(1, rates / n)) * patches()
    a, beta = near_one(), near_one() * patches() / n * random.choice([0, 0.1, 1])
    discretization.system = replace(
        discretization.system, stiffness=assembled(a[:, None, None]), damping=assembled(beta[:, None, None])
    )
    return discretization

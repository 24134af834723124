"""Time the steps of wavehmm, with its default settings."""

import math
from dataclasses import replace

from mpi4py import MPI

import wavehmm as wh
from benchmarks import workloads
from benchmarks.contenders.traffic import traffic
from benchmarks.harness import peak_bytes, report
from benchmarks.probing import values_at
from wavehmm.problem import Model
from wavehmm.simulation import CheckedProblem
from wavehmm.studies.paper import example_case

comm = MPI.COMM_WORLD


def solid_of(job: workloads.Workload) -> wh.Material:
    axes = range(1, job.dimension + 1)
    a = "1" if job.uniform else "1 + 0.5*" + "*".join(f"sin({4 + i}*x{i})" for i in axes)
    damping = {"quality": 1 / job.beta, "frequency": 1 / (2 * math.pi)} if job.beta else {}
    return wh.Material(
        kind="elastic",
        lame=f"{workloads.LAME}*({a})",
        shear=f"{workloads.SHEAR}*({a})",
        density=1 if job.uniform else "1 + 0.25*" + "*".join(f"cos({3 + i}*x{i})" for i in axes),
        **damping,
    )


def problem_of(job: workloads.Workload, model: Model | None) -> wh.Problem:
    """With a `model`, the paper's example has its oscillating material and the classical model's source."""
    d = job.dimension
    box = wh.Box(
        lower=[0] * d,
        upper=[1] * d,
        elements=job.elements,
        shape=job.shape,
        degree=job.degree,
        quadrature="lobatto" if job.spectral else "gauss",
    )
    square = " + ".join(f"(x{i + 1} - {workloads.PULSE_CENTRE[i]})^2" for i in range(d))
    parameters = {"width": workloads.PULSE_WIDTH, "pulse": f"exp(-({square}) / width^2)"}
    rate = f"2*(x1 - {workloads.PULSE_CENTRE[0]}) / width^2 * pulse"
    if job.equation == "pulse":
        return wh.Problem(
            domain=box,
            material=wh.Material(a="1 + 0.5*sin(2*pi*x1)*sin(2*pi*x2)", beta=job.beta),
            parameters=parameters,
            nonlinearity="-u^3 - 0.1*v*abs(v)",
            u0="pulse",
            v0=rate,
        )
    if job.equation == "elastic":
        return wh.Problem(
            domain=box,
            material=solid_of(job),
            parameters=parameters,
            nonlinearity=[0 if job.linear else f"-u{i}^3 - 0.1*v{i}*abs(v{i})" for i in range(1, d + 1)],
            u0=["pulse", 0, 0][:d],
            v0=[rate, 0, 0][:d],
        )
    if model is None:
        return replace(example_case("paper_time").problem, domain=box)
    problem = example_case("paper").problem
    source, material = CheckedProblem(problem).equation.source, replace(problem.material, model=model)
    return replace(problem, domain=box, material=material, source=source, exact_coefficient=None)


def main() -> None:
    jobs = workloads.WORKLOADS | workloads.SPECTRAL
    parser = workloads.contender_parser(__doc__, jobs)
    parser.add_argument(
        "--model", choices=("classical", "memory"), help="for the paper's oscillating material"
    )
    parser.add_argument("--logged", type=int, default=0, help="further steps, whose traffic is counted")
    parser.add_argument("--same-courant", action="store_true", help="the step changes with the elements")
    arguments = parser.parse_args()
    job = jobs[arguments.workload]
    step = job.step * job.elements / arguments.elements if arguments.same_courant else job.step
    job = replace(job, elements=arguments.elements, step=step)
    idle_bytes = peak_bytes()
    discretization = wh.Discretization(problem_of(job, arguments.model))
    # The run is left early, since the few looks at its waves are no part of an ordinary step.
    steps = 20 * (arguments.warm_up + arguments.steps + arguments.logged)
    run = wh.states(
        discretization, end=steps * job.step, step=job.step, scheme="explicit4" if job.spectral else "imex"
    )
    state = next(run)

    def advance() -> None:
        nonlocal state
        state = next(run)

    measured = {
        "milliseconds": workloads.milliseconds_a_step(advance, arguments.warm_up, arguments.steps),
        "unknowns": discretization.unknowns,
        "modes": discretization.coefficients.rates.shape[1],
        "added_bytes": comm.allreduce(peak_bytes() - idle_bytes),
        "u": values_at(state.u, job.probes),
        "v": values_at(state.v, job.probes),
    }
    if arguments.logged:
        measured |= traffic(advance, arguments.logged, discretization.system)
    if comm.rank == 0:
        report(**measured)


if __name__ == "__main__":
    main()

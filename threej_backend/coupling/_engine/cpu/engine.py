"""Runs a request's strips on the CPU, into a sink."""

from collections.abc import Callable

from ...._support.pool import Task, run_tasks
from ..plan import Strip, plan_strips
from ..request import Job, Request
from .strips import StripFiller
from .tile import Sink

# Starting a thread costs about as much as this much work.
_COST_PER_THREAD = 12_000_000


def run_on_cpu(request: Request, sink: Sink) -> None:
    work = [
        (job, strip)
        for job in request.jobs()
        for strip in plan_strips(job.sweep, job.spectrum.band, request.method)
    ]
    total = sum(strip.cost for _, strip in work)
    threads = max(1, min(request.threads, total // _COST_PER_THREAD))
    # Sharing a strip repeats some of its work, which pays only when threads would be idle.
    share_cost = max(2 * total // threads**2, _COST_PER_THREAD // 2)
    done = 0

    def task(job: Job, strip: Strip) -> Task:
        receiver = sink.open(job, strip)
        yield from StripFiller(job, strip, receiver, share_cost).fill()
        return last_step(sink.close(job, strip, receiver), strip.cost)

    def last_step(merge: Callable[[], None] | None, cost: int) -> Callable[[], None]:
        def step() -> None:
            nonlocal done
            if merge:
                merge()
            done += cost
            if request.report and done < total:
                request.report(done / total)

        return step

    run_tasks((task(job, strip) for job, strip in work), threads)
    if request.report:
        request.report(1.0)

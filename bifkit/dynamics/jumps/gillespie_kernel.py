"""The compiled event loop of `gillespie`."""

import math
from typing import Any

import numpy as np

from bifkit.kernels.calls import call_model
from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.struct import IntMatrix, IntVector, Matrix, Stack, Struct, Vector

FINISHED, PAUSED, BAD_RATE, EMPTY_SOURCE, TOO_MANY_EVENTS = range(5)
GROUP = 4  # rates are summed in groups, so that the additions do not all wait for each other

_UNIT = 2.0**-53
_ROUNDING = 1e-13


class Jumps(Struct):
    """A batch of runs, and how far it has got."""

    rate_function: int
    parameters: Vector
    sources: IntVector  # by flow; the spare last entry of `counts` stands for the outside
    targets: IntVector
    initial: Vector
    times: Vector
    generators: IntMatrix  # four words for each run
    max_events: int

    samples: Stack  # [run, time, state]
    events: IntVector

    run: int
    next_sample: int
    time: float
    counts: Vector
    work: Matrix  # the rates and their running sums, padded with zeros to whole groups
    culprit: int


@inner
def _rotate(word: Any, bits: int) -> Any:
    return (word << np.uint64(bits)) | (word >> np.uint64(64 - bits))


@inner
def _uniform(generator: IntVector) -> float:
    """Draw from [0, 1) with the xoshiro256++ generator of Blackman and Vigna."""
    a, b = np.uint64(generator[0]), np.uint64(generator[1])
    c, d = np.uint64(generator[2]) ^ a, np.uint64(generator[3]) ^ b
    drawn = _rotate(a + np.uint64(generator[3]), 23) + a
    generator[0], generator[1] = a ^ d, b ^ c
    generator[2], generator[3] = c ^ (b << np.uint64(17)), _rotate(d, 45)
    return np.int64(drawn >> np.uint64(11)) * _UNIT


@inner
def _accumulate(rates: Vector, sums: Vector) -> float:
    """Fill in the running sums. Return the total, or NaN if a rate is negative."""
    total, lowest = 0.0, 0.0
    for group in range(len(rates) >> 2):
        k = GROUP * group
        a, b, c, d = rates[k], rates[k + 1], rates[k + 2], rates[k + 3]
        lowest = min(lowest, min(min(a, b), min(c, d)))
        sums[k], sums[k + 1], sums[k + 2] = total + a, total + (a + b), total + (a + b + c)
        total += a + b + c + d
        sums[k + 3] = total
    return math.nan if lowest < 0 else total


@inner
def _excuse_rates(jumps: Jumps) -> bool:
    """Zero the bad rates that are harmless; name the first of the others as the culprit."""
    rates, largest = jumps.work[0], 0.0
    for flow in range(len(jumps.sources)):
        if largest < rates[flow] < math.inf:
            largest = rates[flow]
            jumps.culprit = flow  # stands if only the total overflows
    for flow in range(len(jumps.sources)):
        rate = rates[flow]
        if 0 <= rate < math.inf:
            continue
        # S*I/N is 0/0 once everybody has died, and 1 - N/K may round to just below zero.
        nobody_to_move = math.isnan(rate) and jumps.counts[jumps.sources[flow]] == 0
        if not (nobody_to_move or -_ROUNDING * largest <= rate < 0):
            jumps.culprit = flow
            return False
        rates[flow] = 0.0
    return True


@inner
def _continue_run(jumps: Jumps, allowance: int) -> int:
    counts, times, sources, targets = jumps.counts, jumps.times, jumps.sources, jumps.targets
    rates, sums, parameters = jumps.work[0], jumps.work[1], jumps.parameters
    generator, samples = jumps.generators[jumps.run], jumps.samples[jumps.run]
    time, sample, status, events = jumps.time, jumps.next_sample, PAUSED, 0
    while events < allowance:
        call_model(jumps.rate_function, 0.0, counts, parameters, rates)
        total = _accumulate(rates, sums)
        if not total < math.inf:
            if _excuse_rates(jumps):
                total = _accumulate(rates, sums)
            if not total < math.inf:
                status = BAD_RATE
                break

        time = time - math.log(1.0 - _uniform(generator)) / total if total > 0 else math.inf
        while sample < len(times) and times[sample] <= time:
            for state in range(samples.shape[1]):
                samples[sample, state] = counts[state]
            sample += 1
        if sample == len(times):
            status = FINISHED
            break

        # Counting has no branch to mispredict, and cannot land on a flow of rate zero.
        level, flow = _uniform(generator) * total, 0
        for k in range(len(sums)):
            flow += sums[k] <= level
        flow = min(flow, len(sources) - 1)
        if counts[sources[flow]] < 1:
            jumps.culprit, status = flow, EMPTY_SOURCE
            break
        counts[sources[flow]] -= 1.0
        counts[targets[flow]] += 1.0
        events += 1
    jumps.time, jumps.next_sample = time, sample
    jumps.events[jumps.run] += events
    return status


@kernel
def advance(jumps: Jumps, budget: int) -> int:
    """Make about `budget` more events by Gillespie's direct method, and return the status.

    With rates r_k(x), the wait for the next event is exponential with mean 1/sum(r), and the event
    is flow k with probability r_k/sum(r). Pausing does not change the outcome.
    """
    while jumps.run < len(jumps.events):
        before = jumps.events[jumps.run]
        if before == 0:
            jumps.time, jumps.next_sample = 0.0, 0
            for state in range(len(jumps.initial)):
                jumps.counts[state] = jumps.initial[state]
        status = _continue_run(jumps, min(budget, jumps.max_events + 1 - before))
        if jumps.events[jumps.run] > jumps.max_events:
            return TOO_MANY_EVENTS
        if status != FINISHED:
            return status
        budget -= jumps.events[jumps.run] - before + len(jumps.times)
        jumps.run += 1
        if budget <= 0:
            return PAUSED
    return FINISHED

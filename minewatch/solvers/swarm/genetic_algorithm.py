"""The binary genetic algorithm of Zhang et al. (2022), Sensors 22:883, and its adaptive rates.

A coordinate is a gene of 16 bits across its range. Only genes that are cut or flipped are rounded to it.
"""

import numpy as np
from numpy.typing import NDArray

from minewatch.solvers.jit import Floats, Ints, Singles, inline_kernel, lean_kernel, vector_kernel
from minewatch.solvers.swarm.adaptive_pso import Swarm, two_uniforms, xorshift

CROSSOVER, MUTATION = 0.8, 0.8  # equations 19 and 20
MOST_CROSSOVER, LEAST_CROSSOVER = 0.9, 0.6
# The paper misprints the least as 0.6. Its text gives this range.
MOST_MUTATION, LEAST_MUTATION = 0.1, 0.01
_BITS = 16
_STEPS = (1 << _BITS) - 1


@vector_kernel
def rank(cost: Singles, excellence: Singles) -> None:
    """(mean - f) / (mean - least), and 0 for those worse than the mean: the factor in equations 24 to 26."""
    mean, least = np.float32(0), cost[0]
    for p in range(len(cost)):
        mean += cost[p] / np.float32(len(cost))
        least = min(least, cost[p])
    scale = np.float32(1) / max(mean - least, np.float32(1e-30))
    for p in range(len(cost)):
        excellence[p] = min(max((mean - cost[p]) * scale, np.float32(0)), np.float32(1))


@lean_kernel
def select(cost: Singles, random: NDArray[np.uint32], wheel: Singles, parents: Ints) -> None:
    """Roulette, equations 17 and 18. They maximise, so fitness is counted from the worst cost."""
    particles, worst = len(cost), cost[0]
    for p in range(particles):
        worst = max(worst, cost[p])
    total = np.float32(0)
    for p in range(particles):
        total += worst - cost[p] + np.float32(1e-6)
        wheel[p] = total
    for p in range(particles):
        random[p] = xorshift(random[p])
        mark, passed = two_uniforms(random[p])[0] * total, np.int32(0)
        for q in range(particles - 1):
            passed = np.int32(passed + np.int32(wheel[q] <= mark))
        parents[p] = passed


@inline_kernel
def _gene(value: float, bounds: Floats, d: int) -> int:
    return int((value - bounds[0, d]) / (bounds[1, d] - bounds[0, d]) * _STEPS + 0.5)


@inline_kernel
def _coordinate(gene: int, bounds: Floats, d: int) -> float:
    return float(bounds[0, d] + gene * (bounds[1, d] - bounds[0, d]) / _STEPS)


@lean_kernel
def breed(swarm: Swarm, parents: Ints, excellence: Singles, adaptive: bool, bounds: Floats, children: Singles) -> None:
    """Neighbours in `parents` cross at one bit, and each child may have one bit flipped."""
    position, random = swarm.position, swarm.random
    dimensions, particles = position.shape
    bits = dimensions * _BITS
    for p in range(particles):
        own, other = parents[p], parents[min(p ^ 1, particles - 1)]
        crossover, mutation = CROSSOVER, MUTATION
        if adaptive:
            crossover = MOST_CROSSOVER - (MOST_CROSSOVER - LEAST_CROSSOVER) * max(excellence[own], excellence[other])
            mutation = MOST_MUTATION - (MOST_MUTATION - LEAST_MUTATION) * excellence[own]
        # A pair shares its draw, so that the two children are each other's complement.
        chance, where = two_uniforms(xorshift(random[p & ~1]))
        cut = int(where * bits) if chance < crossover else bits
        cut_gene = cut // _BITS
        for d in range(cut_gene):
            children[d, p] = position[d, own]
        for d in range(cut_gene, dimensions):
            children[d, p] = position[d, other]
        if cut_gene < dimensions:
            tail = _STEPS >> cut % _BITS
            head = _gene(position[cut_gene, own], bounds, cut_gene) & ~tail
            children[cut_gene, p] = _coordinate(
                head | _gene(children[cut_gene, p], bounds, cut_gene) & tail, bounds, cut_gene
            )
        chance, where = two_uniforms(xorshift(xorshift(random[p])))
        if chance < mutation:
            d, bit = divmod(int(where * bits), _BITS)
            children[d, p] = _coordinate(_gene(children[d, p], bounds, d) ^ 1 << bit, bounds, d)
    for p in range(particles):
        random[p] = xorshift(xorshift(random[p]))

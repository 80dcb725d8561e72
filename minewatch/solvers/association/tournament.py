"""A knockout tournament, which keeps track of the largest of some values while they change."""

from minewatch.solvers.jit import Floats, Ints, lean_kernel


@lean_kernel
def play_again(winners: Ints, values: Floats, changed: int) -> None:
    """`winners` has two places for each value. The one at place k is the better of those at 2 k and 2 k + 1.

    So place 1 has the index of the largest value, once each that has changed has played again.
    """
    place = len(values) + changed
    winners[place] = changed
    while place > 1:
        place //= 2
        left, right = winners[2 * place], winners[2 * place + 1]
        winners[place] = right if values[right] > values[left] else left

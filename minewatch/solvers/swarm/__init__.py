"""Particle swarms and genetic algorithms, apart from what they minimise.

Trial positions come out, and their costs go back in. Location and placement use `adaptive_pso`, which is the file to
read first. The others serve water plans.
"""

"""`make pictures`: the manual's pictures, made by the product from simulated and shipped data."""

"""InfluxDB: results as points, points as lines, and the writing of them."""

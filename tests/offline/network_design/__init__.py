"""Assessing an array, placing sensors, and waves in water."""

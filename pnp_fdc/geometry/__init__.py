"""The sets of a design as inequalities: limits, region, tube and feasible region."""

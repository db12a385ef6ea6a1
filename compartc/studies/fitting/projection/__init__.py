"""Projections: each draw of a fit is run as fitted and under each scenario, and the runs are compared in pairs."""

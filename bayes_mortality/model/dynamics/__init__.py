"""State-space dynamics: linear stochastic differential equations, over the fitted years and beyond."""

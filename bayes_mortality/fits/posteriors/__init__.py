"""What a fit holds, and how it projects: one population's model, or ratios to a base."""

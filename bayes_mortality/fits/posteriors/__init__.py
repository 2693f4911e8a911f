"""What a fit holds: one population's model, or ratios to a base.

Both have the same methods, which take the draws as a tree. One that cannot do something says why.
"""

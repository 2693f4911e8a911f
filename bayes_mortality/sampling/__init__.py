"""Draws from a model's posterior, and whether they can be trusted."""

from bayes_mortality.support.caches import make_room_for_pytensor

make_room_for_pytensor()

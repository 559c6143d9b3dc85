"""Seeded synthetic picks in a known model, for a made-up network or the user's own."""

from explorer.synthetic.catalogue import Synthetic
from explorer.synthetic.corinth import corinth_like, corinth_model
from explorer.synthetic.replica import synthesize

__all__ = ["Synthetic", "corinth_like", "corinth_model", "synthesize"]

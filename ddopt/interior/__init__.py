"""An interior-point method for the exact penalty, which works on the arrays without Pyomo.

Start with `method.py`; docs/solving.md gives an overview. A float named `barrier` is the barrier
parameter μ as a share of the natural size of e·s.
"""

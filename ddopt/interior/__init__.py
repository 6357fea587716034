"""An interior-point method for the exact penalty, which works on the arrays without Pyomo."""

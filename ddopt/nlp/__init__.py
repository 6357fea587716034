"""The bridge from any smooth Pyomo model to IPOPT, through cyipopt. It knows no porous media.

A model passes through these modules in turn:

    terms, graph   split its expressions into linear terms, products and a graph of the rest
    derivatives    evaluates those, with sparse first and second derivatives
    compiled       adds the bounds and the scaling, which makes a nonlinear program
    ipopt          solves that program; `branches` does so repeatedly for complementarity `pairs`
    results        writes the solution back

`plugin` offers this as a Pyomo solver, `external` runs any other solver (a program through `ampl`
and `sol`), and `optimality` checks a solution whichever solver found it. A "function" here is a
constraint's body or the objective.
"""

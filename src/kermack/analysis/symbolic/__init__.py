"""SymPy formulas for what the numerical analysis has found. Importing any module here imports SymPy.

The numbers come first: they choose among roots, factors and branches, and every formula is checked against them at
several parameter values before it is kept. `derive.with_algebra` runs the stages in this order:

1. `context`         chooses which parameters stay symbols, and the values at which formulas are checked
2. `r0`              the disease-free state, F and V, R0, its elasticities and the critical values
3. `equilibria`      each equilibrium, and the condition for it to exist
4. `routh_hurwitz`   its characteristic polynomial, and the conditions for it to be stable
5. `reduced_system`  the invariant region, the reduced system and its form in fractions
6. `first_integral`  the first integral of a closed epidemic, and the solution of the logistic case

They share `budget` (a limit on the work), `conversion` (to SymPy and back to text), `factoring` with its `polynomials`,
`calculus`, `variable_elimination` (solving equations), `in_r0` (rewriting in terms of R0) and `conditions` (simplifying
inequalities).
"""

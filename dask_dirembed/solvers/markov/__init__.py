"""Linear systems of an absorbing Markov chain, solved to a proved bound on the residual.

`chain` defines the matrix, and `chain_solver` is the entry point. It runs iterative `refinement`
around `bicgstab`, preconditioned by Jacobi or by `approximate_lu`.
"""

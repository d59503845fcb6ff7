"""All the numba code, with each file named for its algorithm.

Under baseline coding a column of the design matrix X is itself a cell: the one that has the
column's levels on its term's variables and the baseline elsewhere. Write j ≤ i when cell i agrees
with cell j wherever j is off the baseline. Then X[i, j] = 1 exactly when j ≤ i, so

* Xθ is a sum over the cells below each cell, and Xᵀw a sum over the cells above it;
* entry (j, k) of XᵀWX is the sum of w above the join of j and k.

Cells are numbered in C order. The cache of machine code is named by a hash of this folder, so a
kernel kept anywhere else could run stale callees.
"""

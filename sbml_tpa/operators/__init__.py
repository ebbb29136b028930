"""The states that a chain visits, and the master or Fokker-Planck operator on them.

`assembly` gives the operator as Kronecker products, which each discretisation multiplies out.
"""

"""How a kernel becomes machine code.

    kernels.py    its compiler and its name in the cache     uses.py      what it depends on
    schedule.py   when, and on which core                    records.py   a Record as Numba sees it
    pipeline.py   the passes that run                        lowering.py  short code for the commonest operations
    library.py    one optimisation, of a kernel with all that it calls

The last three cut Numba's compiler down to what our own kernels need, which is arithmetic on numbers, tuples and the
fields of records: they make no arrays, print nothing and define no functions. That takes a third of the time. Numba
still types them and writes their arithmetic, and a user's kernel gets the whole of Numba.

This leans on Numba's internals, so pyproject.toml bounds its version, and tests/core/test_compiler.py compares the
two compilers bit for bit.
"""

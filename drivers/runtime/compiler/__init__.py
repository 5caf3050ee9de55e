"""How a kernel becomes machine code.

    kernels.py    its compiler and its name in the cache     uses.py      what it depends on
    schedule.py   when, and on which core                    records.py   a Record as Numba sees it

    pipeline.py   the passes that run
    variables.py, indexing.py, lowering.py    short code for the commonest operations, each built on the one before
    calling.py    a quicker way in from Python
    library.py    one optimisation, of a kernel with all that it calls

The second group cuts Numba's compiler down to what our own kernels need, which is arithmetic on numbers, tuples and
the fields of records: they make no arrays, print nothing and define no functions. No index is checked, into an array
or a tuple. Numba still types them and writes most of their arithmetic, and a user's kernel gets the whole of Numba.

This leans on Numba's internals, so pyproject.toml bounds its version, and tests/core/test_compiler.py compares the
two compilers bit for bit.
"""

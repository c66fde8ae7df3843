# The support code that Cython shares among the other modules. It has nothing to call.

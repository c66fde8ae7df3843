"""What `cycle.pyx` calls in other modules, without the GIL. Each exports its `TABLE`."""

cdef struct MapTable:
    void (*apply)(void* kernel, void* x, void* out, int threads) noexcept nogil


cdef struct BasisTable:
    void* (*vector)(void* basis, Py_ssize_t index) noexcept nogil
    # Takes in the candidate and writes its coordinates. Returns how many; -1 if it needs scaling.
    Py_ssize_t (*extend)(void* basis, void* coordinates, int threads) noexcept nogil

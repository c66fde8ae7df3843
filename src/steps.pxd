"""What `cycle.pyx` calls in other modules. Each exports its `TABLE`."""

cdef struct MapTable:
    void (*apply)(void* kernel, void* x, void* out, int threads) noexcept nogil


cdef struct BasisTable:
    void* (*vector)(void* basis, Py_ssize_t index) noexcept nogil
    void (*truncate)(void* basis, Py_ssize_t size) noexcept nogil
    # Makes room for so many steps in this type. Returns the vectors that have storage.
    Py_ssize_t (*prepare)(void* basis, int scalar_kind, Py_ssize_t steps) except -1
    # Takes in the candidate and writes its coordinates. Returns how many; -1 if it needs scaling.
    Py_ssize_t (*extend)(void* basis, void* coordinates, int threads) noexcept nogil

"""NumPy vectors as pointers, for calls too frequent to pay for a memoryview each."""

cimport numpy as cnp
from libc.string cimport memcpy


cdef inline int kind_of(cnp.ndarray array) except -1:
    """The position of the array's type in the tables of `Tiles`."""
    cdef int number = cnp.PyArray_TYPE(array)
    if number == cnp.NPY_FLOAT or number == cnp.NPY_DOUBLE:
        return number == cnp.NPY_DOUBLE
    if number == cnp.NPY_CFLOAT or number == cnp.NPY_CDOUBLE:
        return 2 + (number == cnp.NPY_CDOUBLE)
    raise TypeError("expected an array of single or double precision")


cdef inline void* entries(cnp.ndarray array, int kind, Py_ssize_t size) except? NULL:
    if kind_of(array) != kind or not cnp.PyArray_ISCARRAY_RO(array):
        raise TypeError("expected a contiguous array of the kernel's type")
    if cnp.PyArray_SIZE(array) != size:
        raise ValueError("the array does not have the kernel's size")
    return cnp.PyArray_DATA(array)


cdef inline cnp.ndarray zeros(cnp.npy_intp size, int type_number):
    return cnp.PyArray_ZEROS(1, &size, type_number, 0)


cdef inline cnp.ndarray enlarged(cnp.ndarray array, cnp.npy_intp size):
    """The array if it has that size, or else one of twice that with the same leading entries."""
    if cnp.PyArray_SIZE(array) >= size:
        return array
    size *= 2
    cdef cnp.ndarray larger = cnp.PyArray_EMPTY(1, &size, cnp.PyArray_TYPE(array), 0)
    memcpy(cnp.PyArray_DATA(larger), cnp.PyArray_DATA(array), cnp.PyArray_NBYTES(array))
    return larger

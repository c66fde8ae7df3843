"""How a long kernel stays interruptible: now and then it calls a Python function, which may raise.

Work is counted in steps, each about one access to memory, or a nanosecond.
"""

from libc.stdint cimport int64_t

cdef enum:
    STEPS_BETWEEN_POLLS = 10000000


cdef struct Pulse:
    void* poll  # borrowed; it gets the steps since its last call
    int64_t steps


cdef inline int take_pulse(Pulse* pulse) except -1 with gil:
    steps, pulse.steps = pulse.steps, 0
    (<object>pulse.poll)(steps)
    return 0


cdef inline int beat(Pulse* pulse, int64_t steps) except -1 nogil:
    pulse.steps += steps
    if pulse.steps >= STEPS_BETWEEN_POLLS:
        take_pulse(pulse)
    return 0

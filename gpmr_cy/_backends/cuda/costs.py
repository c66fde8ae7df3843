"""Where a solve with the factors should run. `docs/gpu.md` states the model.

Times are in microseconds. Those of the device are typical of a recent GPU, and not measured.
"""

_LAUNCH = 5
_LEVEL = 2  # a barrier, and three loads that wait for each other
_DEVICE_BYTES = 400e3  # a microsecond
_TRANSFER, _BUS_BYTES = 10, 12e3
_HOST_ENTRY = 1e-3
_PREPARING_AN_ENTRY = 0.1
_NEGLIGIBLE = 200  # about the launches of the rest of an iteration
_CLEAR_GAIN = 2  # the host also makes the device wait, so a close call goes to the device
_DENSE_GROWTH, _SMALL_DENSE = 4, 2**16  # in entries

EVERY_ITERATION, ONCE_A_CYCLE = 1000, 10
"""The uses over which the preparation of a solve is spread."""


def favours_dense(shape: tuple[int, int], entries: int) -> bool:
    """Whether one product beats a solve that reads so many entries of the factors."""
    return shape[0] * shape[1] <= max(_DENSE_GROWTH * entries, _SMALL_DENSE)


def on_host(shape: tuple[int, int], entries: int, itemsize: int) -> float:
    return 2 * _TRANSFER + sum(shape) * itemsize / _BUS_BYTES + entries * _HOST_ENTRY


def on_device(entries: int, itemsize: int, uses: int, launches: int = 0, levels: int = 0) -> float:
    """Without the launches and the levels, a lower bound."""
    each = (itemsize + 4) / _DEVICE_BYTES + _PREPARING_AN_ENTRY / uses
    return launches * _LAUNCH + levels * _LEVEL + entries * each


def favours_host(host: float, device: float) -> bool:
    return device > max(_CLEAR_GAIN * host, _NEGLIGIBLE)

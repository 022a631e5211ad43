"""The devices that a user names."""

import re
from typing import Any

import jax

from .._errors import InputError

_NAME = re.compile(r"(?P<platform>cpu|gpu|tpu)(:(?P<index>\d+))?")


def device_name(device: Any) -> re.Match[str] | None:
    """The parts of a name such as `gpu:1`, or `None` for JAX's default."""
    if device is None or device == "auto":
        return None
    if not isinstance(device, str) or not (name := _NAME.fullmatch(device.lower())):
        raise InputError(f"`device` must be auto, cpu, gpu, tpu or one such as gpu:1, but is {device!r}.")
    return name


def devices_named(device: Any) -> list[Any]:
    """All of this process's devices of one kind, or a single one. The default is a GPU if JAX has one."""
    if isinstance(device, jax.Device):
        return [device]
    if (name := device_name(device)) is None:
        return jax.local_devices()
    try:
        devices = jax.local_devices(backend=name["platform"])
    except RuntimeError:
        install = "Install `vaxjax[cuda]` on a machine with one" if name["platform"] == "gpu" else "Check JAX"
        raise InputError(
            f"`device` is {device}, but JAX finds no {name['platform'].upper()}. {install}, or leave "
            f"`device` out to use the {jax.default_backend().upper()}."
        ) from None
    if name["index"] is None:
        return devices
    if int(name["index"]) >= len(devices):
        raise InputError(f"`device` is {device}, but the last one is {name['platform']}:{len(devices) - 1}.")
    return [devices[int(name["index"])]]


def is_wide(device: Any) -> bool:
    """Whether the device wants one wide `vmap` instead of a loop over blocks."""
    return device.platform != "cpu"

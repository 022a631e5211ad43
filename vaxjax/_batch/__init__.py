"""The one engine that maps a compiled function over many rows.

`execute` cuts the `Group`s of `rows` into chunks, and hands them to `threads` or a `cluster`. There a `Work`
turns each `Batch` into results, by running a `Kernel` on it.
"""

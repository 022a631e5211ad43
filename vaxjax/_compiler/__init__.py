"""All that knows the insides of JAX or XLA: compile options, passes over traced programs, and caches."""

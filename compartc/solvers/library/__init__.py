"""The run-time library: routines that a model's generated code calls, and that are compiled into it."""

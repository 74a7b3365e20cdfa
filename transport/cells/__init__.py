"""The kernels behind `Tracer`. They work on its `padded` cells, whose idle ones hold no tracer."""

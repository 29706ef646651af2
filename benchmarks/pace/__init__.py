"""The programs that `benchmarks.loop_speed` runs beside one another."""

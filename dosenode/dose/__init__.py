"""The physics, on plain values: grids, regions, histograms, metrics, sums and radiobiology."""

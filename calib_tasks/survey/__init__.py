"""A survey's data, read and checked: inputs, sample, design, response and totals."""

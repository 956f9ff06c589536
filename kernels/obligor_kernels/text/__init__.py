"""Work on text. `splitting` and `decimals` are the CPU's; a GPU reads with `cuda.delimited`."""
